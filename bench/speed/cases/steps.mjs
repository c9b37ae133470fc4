import { equal, ok } from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { CLI, counting, script, verifyJournal, written } from "../programs.mjs";
import { megabytesUnder, ratioAtMost } from "../targets.mjs";

const GIGABYTE = 1e9;
/** Ten times the steps, and a fifth more for noise. */
const LINEAR = 12;

const command = (step) => `echo ${step} >> ran.txt`;

function verifyOrder({ read }, count) {
  ok(read("ran.txt") === `${counting(count).join("\n")}\n`, "its commands did not each run once, in order");
}

function dagwright({ folder }, name, steps, verifyMore) {
  const text = `type: graph\nworking_dir: ${JSON.stringify(join(folder, "run"))}\nsteps:\n${steps.join("")}`;
  const file = written(folder, `steps-${steps.length}.yaml`, text);
  return {
    name,
    args: () => [CLI, "start", file],
    verify(run) {
      verifyJournal(run, steps.length);
      verifyMore?.(run);
    },
  };
}

function step(number, work, after) {
  const depends = [...new Set(after)].filter((each) => each > 0).map((each) => `s${each}`);
  return `  - id: s${number}\n    ${work}\n${depends.length > 0 ? `    depends: [${depends.join(", ")}]\n` : ""}`;
}

function chains(bench, count) {
  const verify = (run) => verifyOrder(run, count);
  const steps = counting(count).map((number) => step(number, `run: ${command(number)}`, [number - 1]));
  return {
    bare: { name: "Bare `spawn`", args: () => [script("bare-chain"), String(count)], verify },
    ours: dagwright(bench, "dagwright", steps, verify),
  };
}

function make({ folder }, count) {
  const rules = counting(count).map((number) => `s${number}: s${number - 1}\n\t@${command(number)}\n`);
  const file = written(folder, "Makefile", `s0:\n${rules.join("")}`);
  const args = () => ["-r", "-f", file, `s${count}`];
  return { name: "`make`", program: "make", args, verify: (run) => verifyOrder(run, count) };
}

/** Each step waits for two others, and about fifty can run at once. */
function noops(bench, name, count) {
  const steps = counting(count).map((number) => step(number, "action: noop", [number >> 1, number - 50]));
  return dagwright(bench, name, steps);
}

export const chain = {
  title: "A chain of 1,000 shell steps",
  rounds: 15,
  contenders: (bench) => ({
    ...chains(bench, 1000),
    ...(spawnSync("make", ["--version"]).status === 0 && { make: make(bench, 1000) }),
  }),
  targets: ({ bare, ours }) => [ratioAtMost("Time against a bare spawn loop", ours.ms / bare.ms, 1.3)],
};

export const graph = {
  title: "Graphs of `noop` steps",
  rounds: 3,
  contenders: (bench) => ({
    one: noops(bench, "1 step", 1),
    small: noops(bench, "1,000 steps", 1000),
    large: noops(bench, "10,000 steps", 10_000),
  }),
  // The cost of starting is taken off, since it would hide growth that is worse than linear.
  targets: ({ one, small, large }) =>
    Object.entries({ Time: "ms", Memory: "peak" }).map(([what, figure]) =>
      ratioAtMost(
        `${what} that 10,000 steps add, against 1,000`,
        (large[figure] - one[figure]) / (small[figure] - one[figure]),
        LINEAR,
      ),
    ),
};

export const start = {
  title: "`start` of one step",
  rounds: 41,
  warmUps: 5,
  isBrief: true,
  contenders: (bench) => chains(bench, 1),
  targets: ({ bare, ours }) => [ratioAtMost("Time against a Node script", ours.ms / bare.ms, 3)],
};

function verifyLog({ home }) {
  const sizes = readdirSync(home, { recursive: true }).map((name) => statSync(join(home, name)).size);
  equal(Math.max(...sizes), GIGABYTE, "its log does not hold all the output");
}

export const output = {
  title: "A step that prints 1 GB",
  rounds: 3,
  warmUps: 0,
  contenders(bench) {
    const print = step(1, `run: yes ${"x".repeat(99)} | head -c ${GIGABYTE}`, []);
    return { ours: dagwright(bench, "dagwright", [print], verifyLog) };
  },
  targets: ({ ours }) => [megabytesUnder("Memory", ours.peak, 150)],
};
