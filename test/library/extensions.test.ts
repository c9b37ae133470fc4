import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test, vi } from "vitest";
import type { ExecutorContext } from "../../src/api/types.ts";
import type { CallRecord } from "../../src/store/records.ts";
import { Project } from "../support/project.ts";
import { BUILT, built, engineOf, eventsOf } from "./support.ts";

const COUNT = {
  type: "object",
  properties: { n: { type: "integer" } },
  required: ["n"],
  additionalProperties: false,
};

function chatProject(calls: object[], tools: string): Project {
  return new Project({
    "main.yaml": `
      llm: { provider: scripted, model: turns.yaml }
      steps: [{ id: chat, action: chat.completion, with: { prompt: Go, tools: [${tools}] } }]`,
    "turns.yaml": `turns: ${JSON.stringify([{ tool_calls: calls }, { text: "Done" }])}`,
  });
}

test("an executor belongs to its engine, and gets its step's values filled in and checked", async () => {
  const project = new Project({
    "main.yaml": `
      params: [{ name: N, default: 2 }]
      steps:
        - { id: old, type: tally, command: "add \${N}", with: { n: "\${N}" } }
        - { id: new, action: tally, with: { n: "\${old.outputs.next}" }, output: SAID }`,
  });
  const [engine, other] = [await engineOf(project), await engineOf(project)];
  await expect(engine.runFile("main")).rejects.toThrow('Unknown step type "tally"');
  const seen: ExecutorContext<{ n: number }>[] = [];
  engine.registerExecutor<{ n: number }>("tally", {
    optionsSchema: COUNT,
    run(context) {
      seen.push(context);
      if (context.options.n < 0) throw new Error("too few");
      context.stdout.write(`got ${context.options.n}`);
      return { outputs: { next: context.options.n + 1 } };
    },
  });
  expect((await (await engine.runFile("main")).wait()).outputs).toEqual({ next: "4", SAID: "got 3" });
  await (await engine.runFile("main", { params: { N: 7 }, outside: true })).wait();
  expect(seen.map(({ command, options, outside }) => [command, options, outside])).toEqual([
    ["add 2", { n: 2 }, false],
    [undefined, { n: 3 }, false],
    ["add 7", { n: 7 }, true],
    [undefined, { n: 8 }, true],
  ]);
  await expect((await engine.runFile("main", { params: { N: "x" } })).wait()).rejects.toThrow(
    '"n" must be integer',
  );
  await expect((await engine.runFile("main", { params: { N: -1 } })).wait()).rejects.toThrow("too few");
  await expect(engine.runYaml("steps: [{ action: tally, with: { m: 1 } }]")).rejects.toThrow('"m"');
  expect((await (await engine.runFile("main", { dryRun: true })).wait()).steps).toHaveLength(2);
  await expect(other.runFile("main")).rejects.toThrow("tally");
  for (const type of ["tally", "http", "log.write", "9", ""])
    expect(() => engine.registerExecutor(type, { run() {} }), type).toThrow(built.DagwrightError);
});

test("an executor can mark its output as outside, and one that ignores a stop is left behind", async () => {
  const project = new Project();
  const engine = await engineOf(project);
  engine.registerExecutor("fetch", { run: () => ({ outputs: { page: "text" }, outside: true }) });
  const deaf = vi.fn((_: ExecutorContext) => new Promise<void>(() => {}));
  engine.registerExecutor("deaf", { run: deaf });
  const run = await engine.runYaml(`
max_clean_up_time_sec: 1
steps:
  - { id: get, action: fetch }
  - { id: use, type: deaf, command: "\${get.outputs.page}" }`);
  const [context] = await vi.waitUntil(() => deaf.mock.lastCall, { timeout: 30_000 });
  expect(context).toMatchObject({ command: "text", outside: true });
  expect((await run.stop()).status).toBe("aborted");
  expect(context.signal.aborted).toBe(true);
  context.stdout.write("too late");
});

test("functions are checked, approved and recorded like any tool", async () => {
  const calls = [{ n: "4" }, { n: "x" }, { n: -1 }].map((args) => ({ name: "half", arguments: args }));
  const project = chatProject([...calls, { name: "pay", arguments: { n: 5 } }], "half, pay");
  const warn = vi.fn();
  const engine = await engineOf(project, { logger: { info() {}, warn } });
  const tool = { description: "Does it", parameters: COUNT };
  engine.registerTool<{ n: number }>({
    ...tool,
    name: "half",
    run: ({ n }) => (n < 0 ? Promise.reject(new Error("negative")) : { half: n / 2 }),
  });
  const pay = vi.fn(() => "paid");
  engine.registerTool({ ...tool, name: "pay", approval: true, run: pay });
  for (const bad of [
    { name: "pay" },
    { name: "a b" },
    { name: "a", parameters: {} },
    { name: "a", aproval: true },
  ])
    expect(() => engine.registerTool({ ...tool, run: pay, ...bad })).toThrow(built.DagwrightError);

  const run = await engine.runFile("main");
  expect((await run.wait()).status).toBe("waiting");
  expect(await eventsOf(run)).toContainEqual(expect.objectContaining({ type: "call.waiting" }));
  expect(pay).not.toHaveBeenCalled();
  const events = await eventsOf(await engine.answer(run.ref, { approved: true }));
  expect(events.flatMap((event) => (event.type === "text" ? event.text : [])).join("")).toBe("Done");
  expect(pay).toHaveBeenCalledTimes(1);
  const recorded = await project.json<CallRecord[]>("calls");
  expect(recorded.map(({ status, result }) => `${status}: ${result}`).sort()).toEqual([
    "failed: half failed: negative",
    expect.stringMatching(/^invalid: .*must be integer/),
    "succeeded: paid",
    'succeeded: {"half":2}',
  ]);
  expect(warn.mock.calls.join()).not.toContain("No DAG named");

  project.write("half.yaml", "steps: [{ action: noop }]");
  await expect((await engine.runFile("main")).wait()).rejects.toThrow("both a registered function and a DAG");
});

test("a function that was cut off by a crash is not called again", async () => {
  const project = chatProject([{ name: "pay", arguments: {} }], "pay");
  const tool = { name: "pay", description: "Pays", parameters: { type: "object" } };
  project.write(
    "crash.mjs",
    `
    const engine = await (await import(${JSON.stringify(BUILT)})).createEngine();
    engine.registerTool({ ...${JSON.stringify(tool)}, run: () => process.kill(process.pid, "SIGKILL") });
    await engine.runFile("main.yaml", { runId: "cut" });`,
  );
  const child = spawn(process.execPath, ["crash.mjs"], {
    cwd: project.dir,
    env: project.env,
    stdio: "ignore",
  });
  expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
  const engine = await engineOf(project);
  const run = vi.fn();
  engine.registerTool({ ...tool, run });
  const retried = await engine.retry({ runId: "cut" });
  expect(await eventsOf(retried)).toContainEqual(
    expect.objectContaining({ type: "call.finished", status: "interrupted" }),
  );
  expect([(await retried.wait()).status, run.mock.calls]).toEqual(["succeeded", []]);
});
