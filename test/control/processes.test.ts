import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { CLI, Project, stdoutOf, step } from "../support/project.ts";

const STEPS = {
  streams: `{ run: 'echo "$TEXT" > /dev/stdout; echo err > /dev/stderr; pwd; cat; exit 7', env: { TEXT: "a\\nb \\u2028 é" } }`,
  killed: "{ run: 'kill -USR2 $$' }",
  absent: "{ action: exec, with: { command: no-such-program } }",
  refused: "{ action: exec, with: { command: ./late/plain } }",
  shadowed: "{ action: exec, with: { command: own }, env: { PATH: '${PWD}/early:${PWD}/late' } }",
  relative: "{ action: exec, with: { command: own }, env: { PATH: 'late:/bin' } }",
  headless: "{ action: exec, with: { command: ./late/headless } }",
  signals: "{ action: exec, with: { command: grep, args: [-E, 'Sig(Ign|Blk)', /proc/self/status] } }",
  descriptors: "{ action: exec, with: { command: ls, args: [/proc/self/fd] } }",
  session: `{ run: 'test "$(cut -d" " -f6 /proc/$$/stat)" = $$' }`,
  slow: `{ run: 'trap "echo stopped; exit" TERM; sleep 60 & wait', timeout_sec: 1 }`,
  wide: "{ run: 'yes | head -c 3000000' }",
  realtime: "{ run: 'kill -35 $$' }",
  suspended: `{ run: 'trap "echo stopped; exit" TERM; kill -STOP $$', timeout_sec: 1 }`,
  homeless: `{ working_dir: gone, with: { shell: sh }, run: ['rmdir "$PWD"', pwd] }`,
  fed: "{ action: harness.run, with: { provider: shell, prompt: 'echo read; kill -35 $$' } }",
  unread: `{ action: harness.run, with: { provider: shell, prompt: exit, stdin: ${"x".repeat(300_000)} } }`,
  counted: `{ action: harness.run, with: { provider: counter, prompt: ${"x".repeat(300_000)} } }`,
};

const HARNESSES =
  "{ shell: { binary: sh, prompt_mode: stdin }, counter: { binary: wc, prompt_mode: stdin } }";

/** Notes each program that Node starts, and can make the optional package look absent. */
const SPY = `
  const childProcess = require("node:child_process"), Module = require("node:module");
  const { spawn } = childProcess, load = Module._load;
  const fs = require("node:fs"), notes = fs.openSync("by-node", "a");
  childProcess.spawn = (program, ...rest) => {
    fs.writeSync(notes, program + "\\n");
    return spawn(program, ...rest);
  };
  Module._load = (name, ...rest) => load(name === "koffi" && process.env.WITHOUT ? "absent" : name, ...rest);`;

test.runIf(process.platform === "linux").each([
  ["the C library", ""],
  ["Node, where koffi is missing", "1"],
])("steps start, end and stop alike through %s", async (_, WITHOUT) => {
  const steps = Object.entries(STEPS).map(([id, fields]) => `\n  - ${fields.replace("{", `{ id: ${id},`)}`);
  const project = new Project(
    {
      "main.yaml": `type: graph\nharnesses: ${HARNESSES}\nsteps:${steps.join("")}\n`,
      "spy.cjs": SPY,
      "early/own": "#!/bin/sh\necho not executable\n",
      "late/own": "#!/bin/sh\necho found\n",
      "late/headless": "echo by the shell\n",
      "late/plain": "",
    },
    { NODE_OPTIONS: "-r ./spy.cjs", WITHOUT },
  );
  for (const name of ["late/own", "late/headless"]) chmodSync(project.path(name), 0o755);
  const run = await project.start();

  expect(stdoutOf(run, "streams")).toBe(`a\nb \u2028 é\n${project.dir}\n`);
  expect(step(run, "streams")).toMatchObject({ exitCode: 7, error: "exited with code 7: err" });
  expect(step(run, "killed")).toMatchObject({ exitCode: 140, error: "was killed by SIGUSR2" });
  expect(step(run, "absent")).toMatchObject({ exitCode: 127, error: expect.stringContaining("not found") });
  expect(step(run, "refused")).toMatchObject({ exitCode: 126, error: expect.stringContaining("chmod") });
  expect([stdoutOf(run, "shadowed"), stdoutOf(run, "relative")]).toEqual(["found\n", "found\n"]);
  expect(stdoutOf(run, "headless")).toBe("by the shell\n");
  expect(stdoutOf(run, "signals")).toMatch(/^SigBlk:\s0+\nSigIgn:\s0+\n$/);
  // Only those that any program here gets.
  expect(stdoutOf(run, "descriptors")).toBe(execFileSync("ls", ["/proc/self/fd"], { encoding: "utf8" }));
  expect(step(run, "session").status).toBe("succeeded");
  expect([step(run, "slow").exitCode, stdoutOf(run, "slow")]).toEqual([124, "stopped\n"]);
  expect(stdoutOf(run, "wide")).toHaveLength(3_000_000);
  // Node has no name for this signal, and reports exit code 0.
  for (const name of WITHOUT ? [] : ["realtime", "fed"])
    expect(step(run, name)).toMatchObject({
      exitCode: 163,
      error: expect.stringContaining("was killed by signal 35"),
    });
  expect(stdoutOf(run, "suspended")).toBe("stopped\n");
  expect(step(run, "homeless").error).toContain(`working folder ${project.path("gone")} no longer exists`);
  expect([stdoutOf(run, "fed"), step(run, "unread").status]).toEqual(["read\n", "succeeded"]);
  expect(stdoutOf(run, "counted")).toMatch(/ 300000\n$/);
  const byNode = project.read("by-node").split("\n");
  expect([byNode.includes("/bin/sh"), byNode.includes("grep")]).toEqual([!!WITHOUT, !!WITHOUT]);
});

test.each([
  ["with", ""],
  ["without", "1"],
])("a lack of descriptors fails only the steps that got none, %s koffi", (_, WITHOUT) => {
  // Each keeps its descriptors until another has gone without, however slowly they start.
  const hold = "until grep -q 'too many files' progress || [ ! -e main.yaml ]; do sleep 0.3; done";
  const steps = Array.from({ length: 60 }, (_, index) => `\n  - { id: s${index}, run: "${hold}" }`);
  const project = new Project(
    { "main.yaml": `type: graph\nsteps:${steps.join("")}\n`, "spy.cjs": SPY },
    { NODE_OPTIONS: "-r ./spy.cjs", WITHOUT },
  );
  const command = [process.execPath, CLI, "start", "main.yaml", "--json"];
  const { stdout } = spawnSync("sh", ["-c", 'ulimit -n 100; exec "$@" 2> progress', "sh", ...command], {
    cwd: project.dir,
    env: project.env,
    encoding: "utf8",
    timeout: 60_000,
  });
  const ends = JSON.parse(stdout).steps.map(({ status, error }) =>
    /too many files are open.*max_active_steps.*ulimit -n/.test(error) ? "short" : (error ?? status),
  );
  expect(new Set(ends)).toEqual(new Set(["succeeded", "short"]));
});
