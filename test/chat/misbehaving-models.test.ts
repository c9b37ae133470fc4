import { describe, expect, test } from "vitest";
import { Project, stdoutOf } from "../support/project.ts";
import { agentProject, CALCULATOR, modelServer, TIMES } from "./support.ts";

const DONE = { text: "Done." };
const EMPTY = { text: " \n" };
const WRITTEN = { text: `<tool_call>${JSON.stringify(TIMES)}</tool_call>` };
const start = (project: Project) => project.run("start", "main.yaml", "-q", "-r", "r");

describe("a call written as text", () => {
  test("is corrected, runs nothing, and replays", async () => {
    const { project, sent, calls } = await agentProject([WRITTEN, { calls: [TIMES] }, DONE]);
    expect(await start(project)).toMatchObject({ code: 0, stdout: "Done.\n" });
    expect(sent(1).at(-1).content).toContain("You wrote a call to calculator as text, so nothing ran.");
    expect(await calls()).toHaveLength(1);
    expect((await project.run("replay", "-r", "r")).code).toBe(0);
  });

  test("fails the step the third time, and names the setting; a retry asks again", async () => {
    const { project, server } = await agentProject([WRITTEN, WRITTEN, WRITTEN, DONE]);
    const { code, stdout, stderr } = await start(project);
    expect([code, stdout, server.requests.length]).toEqual([1, "", 3]);
    expect(stderr).toMatch(/wrote a call to calculator as text 3 times. Set llm.tool_mode to json/);
    expect(stdoutOf(await project.json("retry", "-r", "r"), "ask")).toBe("Done.\n");
  });

  test("is not printed when the rounds run out", async () => {
    const { project } = await agentProject([WRITTEN, { calls: [TIMES] }], [CALCULATOR], {
      max_tool_iterations: 1,
    });
    expect((await start(project)).stdout).toMatch(/^\[Max tool iterations/);
  });
});

describe("an empty reply", () => {
  test.each([EMPTY, { text: "<think>Hm</think>" }, { thinking: "Hm" }])(
    "is asked for again, and counted: %j",
    async (turn) => {
      const { project } = await agentProject([turn, DONE], [], { max_tool_iterations: 1 });
      const run = await project.start();
      expect([stdoutOf(run, "ask"), run.usage.inputTokens]).toEqual(["Done.\n", 20]);
    },
  );

  test("goes to the fallback model after two more tries", async () => {
    const second = await modelServer([DONE]);
    const { project, server } = await agentProject([EMPTY, EMPTY, EMPTY], [], {
      model: [{ name: "first" }, { name: "second", base_url: second.url }],
    });
    const { stdout, stderr } = await start(project);
    expect([stdout, server.requests.length]).toEqual(["Done.\n", 3]);
    expect(stderr).toContain(
      'Going on with second (local), since local model "first" gave an empty reply 3 times.',
    );
  });

  test("stands, with a warning, when no model has more to say", async () => {
    const { project } = await agentProject([], [], { provider: "scripted", model: "script.yaml" });
    project.write("script.yaml", 'turns: [{text: ""}]');
    expect(await start(project)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("answer is empty"),
    });
  });
});

describe("tool_choice: required", () => {
  test("holds through an invalid call and a server that ignores it, and then lets the model answer", async () => {
    const turns = [DONE, { calls: [{ name: "nothing" }] }, { calls: [TIMES] }, DONE];
    const { project, server } = await agentProject(turns, [CALCULATOR], { tool_choice: "required" });
    expect((await start(project)).stdout).toBe("Done.\n");
    expect(server.requests.map(({ body }) => body.tool_choice)).toEqual([
      "required",
      "required",
      "required",
      "auto",
    ]);
  });

  test("fails a model that never calls", async () => {
    const { project } = await agentProject([DONE, DONE, DONE], [CALCULATOR], { tool_choice: "required" });
    expect((await project.start()).error).toContain("answered without calling a tool 3 times");
  });
});

describe("a failing call that is repeated", () => {
  const bad = { calls: [{ name: "calculator", arguments: { operation: "root", a: "1", b: "1" } }] };
  const reordered = { calls: [{ name: "calculator", arguments: { b: "1", a: "1", operation: "root" } }] };
  const other = { calls: [{ name: "calculator", arguments: { operation: "log", a: "1", b: "1" } }] };
  const noted = (calls) => calls.map(({ result }) => result.split("Repeating it will not help").length - 1);

  test("is told from the third time that repeating will not help, and replays", async () => {
    const { project, calls, sent } = await agentProject([bad, other, reordered, bad, bad, DONE]);
    await start(project);
    expect(noted(await calls())).toEqual([0, 0, 0, 1, 1]);
    expect(sent(4).at(-1).content).toMatch(/no such operation.*Repeating it will not help/s);
    expect((await project.run("replay", "-r", "r")).code).toBe(0);
    expect((await project.run("replay", "-r", "r", "--stub", "calculator")).code).toBe(0);
  });

  test("is not told so while other calls change how it fails", async () => {
    const tools = [
      "name: check\nsteps: ['cat log >&2; exit 1']\n",
      "name: edit\nsteps: [echo more >> log]\n",
    ];
    const round = { calls: [{ name: "edit" }, { name: "check" }] };
    const { project, calls } = await agentProject([round, round, round, DONE], tools);
    await start(project);
    expect(noted(await calls())).toEqual([0, 0, 0, 0, 0, 0]);
  });
});

describe("on_limit", () => {
  test.each([
    [undefined, 0],
    ["succeed", 0],
    ["fail", 1],
  ])("%s ends a chat step with %i", async (on_limit, code) => {
    const { project } = await agentProject([{ calls: [TIMES] }], [CALCULATOR], {
      max_tool_iterations: 1,
      on_limit,
    });
    expect(await start(project)).toMatchObject({
      code,
      stderr: expect.stringContaining("Raise max_tool_iterations"),
    });
  });

  test.each([
    [undefined, 1],
    ["succeed", 0],
  ])("%s ends an agent DAG with %i", async (on_limit, code) => {
    const server = await modelServer([{ calls: [{ name: "look" }] }]);
    const llm = { provider: "local", model: "m", base_url: server.url, max_tool_iterations: 1, on_limit };
    const dag = {
      type: "agent",
      llm,
      steps: [{ id: "look", run: "true" }],
      tasks: [{ name: "t", description: "d" }],
    };
    const project = new Project({ "main.yaml": JSON.stringify(dag) });
    expect(await start(project)).toMatchObject({
      code,
      stderr: expect.stringContaining("tasks still open: t"),
    });
  });
});
