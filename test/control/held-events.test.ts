import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Journal } from "../../src/runtime/journal.ts";
import { Secrets } from "../../src/values/secrets.ts";
import { Project, statuses } from "../support/project.ts";

const end = (step) => ({ type: "step.finished", step, result: { status: "succeeded" } });

async function watchedJournal() {
  const seen = [];
  const store = {
    append: async (_, position, entries) => void seen.push(`stored ${entries.length} at ${position}`),
  };
  const listener = ({ step }, { length }) => seen.push(`shown ${step} at ${length - 1}`);
  const started = { type: "run.started", dag: "d", steps: [], params: [] };
  const journal = await Journal.begin("r", started, { store, secrets: new Secrets(), listener });
  seen.length = 0;
  return { journal, seen, store };
}

test("a held event counts at once, shares the next commit, and is shown only when stored", async () => {
  const { journal, seen } = await watchedJournal();
  await journal.recordWithNext(end("a"));
  expect([journal.state.step("a").result.status, seen]).toEqual(["succeeded", []]);
  await journal.recordWithNext(end("b"));
  await journal.recordWithNext(end("c"));
  await journal.record({ type: "step.started", step: "d" });
  expect(seen).toEqual([
    ...["stored 2 at 1", "shown a at 1", "shown b at 2"],
    ...["stored 2 at 3", "shown c at 3", "shown d at 4"],
  ]);
});

test("with no next event it is stored by itself, and a failure to do so fails the next write", async () => {
  const { journal, seen, store } = await watchedJournal();
  await journal.recordWithNext(end("a"));
  await nextTurn();
  expect(seen).toEqual(["stored 1 at 1", "shown a at 1"]);
  store.append = () => Promise.reject(new Error("disk full"));
  await journal.recordWithNext(end("b"));
  await nextTurn();
  await expect(journal.flush()).rejects.toThrow("disk full");
  expect(seen).toHaveLength(2);
});

test("a step's end is stored before the next step's precondition runs", async () => {
  const project = new Project({
    "main.yaml": `
      type: graph
      steps:
        - { id: a, run: "true" }
        - { id: b, run: "true", depends: [a], preconditions: [{ condition: "true" }] }`,
    // Dies at the instant that the second process would start, before the event loop can turn.
    "die.cjs": `
      const childProcess = require("node:child_process"), Module = require("node:module");
      const { spawn } = childProcess, load = Module._load;
      let started = 0;
      childProcess.spawn = (...given) => (++started === 2 ? process.kill(process.pid, 9) : spawn(...given));
      Module._load = (name, ...rest) => load(name === "koffi" ? "absent" : name, ...rest);`,
  });
  project.env.NODE_OPTIONS = "-r ./die.cjs";
  expect((await project.run("start", "main.yaml", "--run-id", "r")).code).toBe(null);
  delete project.env.NODE_OPTIONS;
  expect(statuses(await project.json("status", "--run-id", "r"))).toEqual({
    a: "succeeded",
    b: "not_started",
  });
});
