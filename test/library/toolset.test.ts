import { expect, test } from "vitest";
import type { CallRecord } from "../../src/store/records.ts";
import { Project } from "../support/project.ts";
import { engineOf, lingering } from "./support.ts";

const FILES = {
  "echo.yaml": `
    tags: [safe]
    params: [{ name: text, required: true }]
    steps: [{ id: a, run: printf %s "$text", output: OUT }]`,
  "pay.yaml": "as_tool: { approval: true }\nsteps: [{ id: a, run: echo paid >> ledger }]",
  "stay.yaml": lingering("up"),
  "broken.yaml": "stepz: []",
};

test("a set describes its DAGs in each format, and names the files that are broken", async () => {
  const project = new Project(FILES);
  const engine = await engineOf(project);
  const toolset = await engine.tools({ tags: ["safe"] });
  expect(toolset.problems).toEqual([expect.stringContaining("broken.yaml")]);
  expect(toolset.definitions().map(({ name }) => name)).toEqual(["echo"]);
  expect(toolset.definitions("anthropic")).toEqual(
    await project.json("tools", "echo.yaml", "--format", "anthropic"),
  );
  expect(toolset.definitions("openai")[0]?.function).toEqual(toolset.definitions()[0]);
  expect(() => toolset.definitions("other" as never)).toThrow("gemini");
});

test("a set's calls are recorded runs, and their arguments are checked and stay data", async () => {
  const project = new Project(FILES);
  const engine = await engineOf(project);
  const toolset = await engine.tools({ tags: ["safe"] });
  const text = "$(touch hit) `touch hit` '";
  expect(await toolset.call("echo", { text })).toMatchObject({ status: "succeeded", outputs: { OUT: text } });
  expect((await toolset.call("echo", '{"text":"raw"}')).result).toBe('{"OUT":"raw"}');
  await toolset.call("echo", { text, PATH: "." });
  await toolset.call("echo", "{");
  await toolset.call("pay", {});
  const statuses = (await project.json<CallRecord[]>("calls")).map(({ status }) => status);
  expect(statuses).toEqual(["succeeded", "succeeded", "invalid", "invalid", "invalid"]);
  expect([project.has("hit"), project.has("ledger")]).toEqual([false, false]);
});

test("a choice that matches no DAG is refused", async () => {
  const engine = await engineOf(new Project(FILES));
  await expect(engine.tools({ include: ["none*"] })).rejects.toThrow("No DAG");
});

const PING = { "ping.yaml": "steps: [{ action: noop }]" };

test("an empty choice does not offer everything", async () => {
  const engine = await engineOf(new Project(PING));
  await expect(engine.tools({ include: [] })).rejects.toThrow("is empty");
  await expect(engine.tools({ include: [""] })).rejects.toThrow('Give "include"');
});

test("a set calls only what it offered", async () => {
  const project = new Project(PING);
  const engine = await engineOf(project);
  const { call } = await engine.tools();
  project.write("late.yaml", "steps: [{ run: touch ran }]");
  expect(await call("late", {})).toMatchObject({
    status: "invalid",
    result: 'Unknown tool "late". The tools are: ping.',
  });
  expect(project.has("ran")).toBe(false);
  expect((await call("ping", "")).status).toBe("succeeded");
});

test("a call with a bad option, name or argument is refused", async () => {
  const engine = await engineOf(new Project(PING));
  const { call } = await engine.tools();
  await expect(call("ping", {}, { abortSignal: AbortSignal.abort() } as never)).rejects.toThrow(
    "abortSignal",
  );
  await expect(call(undefined as never, {})).rejects.toThrow('Give "name"');
  await expect(call("ping", { n: 1n })).rejects.toThrow("cannot be written as JSON");
});

test("a call is approved, denied or left waiting", async () => {
  const project = new Project(FILES);
  const engine = await engineOf(project);
  const { call } = await engine.tools();
  expect((await call("pay", {}, { approve: () => false })).status).toBe("denied");
  expect((await call("pay", {}, { approve: () => Promise.reject(new Error("down")) })).status).toBe("denied");
  const waiting = await call("pay", undefined);
  expect([waiting.status, project.has("ledger")]).toEqual(["waiting", false]);
  await (await engine.answer(waiting, { approved: true })).wait();
  expect((await call("pay", {}, { approve: ({ tool }) => tool === "pay" })).status).toBe("succeeded");
  expect(project.read("ledger")).toBe("paid\npaid\n");
});

test("a call is interrupted by its signal, or by closing the engine", async () => {
  const project = new Project(FILES);
  const engine = await engineOf(project);
  const { call } = await engine.tools();
  const controller = new AbortController();
  const staying = call("stay", {}, { signal: controller.signal });
  const undecided = call("pay", {}, { approve: () => new Promise(() => {}) });
  await project.waitFor("up");
  controller.abort();
  expect((await staying).status).toBe("interrupted");
  await engine.close();
  expect((await undecided).status).toBe("interrupted");
});
