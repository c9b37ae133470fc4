import { describe, expect, test } from "vitest";
import { stdoutOf } from "../support/project.ts";
import { agentProject, CALCULATOR, TIMES } from "./support.ts";

const DONE = { text: "Done." };
const usage = { input: 400, output: 100 };

describe("calls of one turn", () => {
  /** The first can end only once the second has, which needs them to overlap. */
  const meeting = (asTool: string) => `
    name: meet
    as_tool: {${asTool}}
    params: me other
    steps:
      - run: test "$other" = none || until test -e "$other"; do sleep 0.02; done; touch "$me"; echo "$me"
        output: ME
  `;
  const meet = (me: string, other: string) => ({ name: "meet", arguments: { me, other } });

  test.each([
    ["read_only: true", {}],
    ["", { max_parallel_tools: 2 }],
  ])("overlap with as_tool {%s} and %j, and their results keep call order", async (asTool, llm) => {
    const { project, sent, calls } = await agentProject(
      [{ calls: [meet("a", "b"), meet("b", "none")] }, DONE],
      [meeting(asTool)],
      llm,
    );
    await project.start();
    const expected = ['{"ME":"a"}', '{"ME":"b"}'];
    expect(
      sent(1)
        .slice(2)
        .map(({ content }) => content),
    ).toEqual(expected);
    expect((await calls()).map(({ result }) => result)).toEqual(expected);
  });

  test("do not overlap with one that writes", async () => {
    const logging = (name: string, asTool: string) =>
      `name: ${name}\nas_tool: {${asTool}}\nsteps: [echo ${name} >> log, echo ${name} >> log]\n`;
    const turn = { calls: ["look", "write", "write", "look"].map((name) => ({ name, arguments: {} })) };
    const { project } = await agentProject(
      [turn, DONE],
      [logging("look", "read_only: true"), logging("write", "")],
    );
    await project.start();
    expect(project.read("log").split("\n").join(" ")).toBe("look look write write write write look look ");
  });
});

describe("a budget", () => {
  test("of tokens fails the step before the next request, also on a retry", async () => {
    const { project, server, calls } = await agentProject(
      Array(5).fill({ calls: [TIMES], usage }),
      [CALCULATOR],
      { budget: { tokens: 1000 } },
    );
    expect((await project.start("-r", "r")).error).toMatch(/budget.*spent: 1000 of 1000 tokens/);
    expect((await project.json("retry", "-r", "r")).error).toContain("1000 of 1000");
    expect(server.requests).toHaveLength(2);
    expect(await calls()).toMatchObject([{ status: "succeeded" }, { status: "succeeded" }]);
  });

  test("of cost covers a tool's own conversation, and usage adds up by turn, step and run", async () => {
    const helper =
      "name: helper\nsteps:\n  - {action: chat.completion, with: {prompt: Help, tools: [calculator]}}\n";
    const turns = [
      { calls: [{ name: "helper", arguments: {} }], usage },
      ...Array(5).fill({ calls: [TIMES], usage }),
    ];
    const llm = { tools: ["helper"], price: { input: 1000, output: 1000 }, budget: { cost_usd: 1.5 } };
    const { project, server } = await agentProject(turns, [helper, CALCULATOR], llm);
    project.write(
      "../home/config.yaml",
      `llm: {provider: local, model: m, base_url: "${server.url}", price: {input: 1000, output: 1000}}`,
    );
    const run = await project.start();
    expect(run.error).toContain("$1.5000 of $1.5");
    expect(server.requests).toHaveLength(3);
    const total = { inputTokens: 1200, outputTokens: 300, costUsd: 1.5 };
    expect(run).toMatchObject({ usage: total, steps: [{ usage: total }] });
    expect(await project.json("transcript")).toMatchObject([
      { messages: [{}, { usage: { costUsd: 0.5 } }, {}] },
      { usage: { costUsd: 1 } },
    ]);
  });

  test("of cost is refused up front for a model with no price", async () => {
    const { project, server } = await agentProject([], [], { budget: { cost_usd: 1 } });
    expect((await project.start()).error).toMatch(/no price is known for the model test.*llm\.price/);
    expect(server.requests).toEqual([]);
  });
});

describe("size", () => {
  const LONG =
    "name: long\nparams: n\nsteps:\n  - {run: 'echo start; seq \"$n\" | sed s/^/é/; echo end', output: TEXT}\n";
  const long = (n: number) => ({ calls: [{ name: "long", arguments: { n } }] });

  test("a result over max_result_bytes keeps its ends and says so, and the whole stays in the child run", async () => {
    const { project, calls, sent } = await agentProject([long(20_000), DONE], [LONG]);
    await project.start();
    const result = sent(1)[2]?.content ?? "";
    expect(result).toMatch(/^\{"TEXT":"start[^\ufffd]*bytes were cut here[^\ufffd]*é20000\\nend"\}$/);
    expect(Buffer.byteLength(result)).toBeLessThanOrEqual(32 * 1024);
    const child = await project.json("status", "-r", (await calls())[0]?.childRunId ?? "");
    expect(child.outputs.TEXT?.split("\n")).toHaveLength(20_002);
  });

  test("near the context limit old turns give way to a digest, and no call is parted from its result", async () => {
    const turn = (number: number) => ({ ...long(300 + number), usage: { input: number * 1000, output: 10 } });
    const { project, sent } = await agentProject([turn(1), turn(2), turn(3), turn(4), DONE], [LONG], {
      context_window: 5000,
    });
    await project.start();
    expect(sent(3)).toHaveLength(7);
    expect(sent(4).map(({ role }) => role)).toEqual(["user", "assistant", "tool"]);
    expect(sent(4)[0]?.content).toMatch(
      /^What is 17 times 19\?\n\n\[Earlier turns were removed.*called long \{"n":303\}: succeeded/s,
    );
    expect(await project.json("transcript")).toMatchObject([{ messages: { length: 10 } }]);
  });

  test("an overflow error cuts even the last result, and fails once nothing more can go", async () => {
    const overflow = { status: 400, error: "prompt is too long" };
    const { project, sent } = await agentProject([long(1000), overflow, DONE], [LONG]);
    expect(stdoutOf(await project.start(), "ask")).toBe("Done.\n");
    expect(sent(2)[2]?.content).toMatch(/start.*removed here to fit the context.*end/s);

    const hopeless = await agentProject([overflow]);
    expect((await hopeless.project.start()).error).toContain("prompt is too long");
    expect(hopeless.server.requests).toHaveLength(1);
  });
});

describe("output_schema", () => {
  async function structured(answers: string[]) {
    const agent = await agentProject(
      answers.map((text) => ({ text })),
      [],
      { provider: "openai", model: "gpt-4o", max_tool_iterations: 1 },
    );
    const schema = { type: "object", properties: { count: { type: "integer" } }, required: ["count"] };
    const text = agent.project
      .read("main.yaml")
      .replace('{"name":"ask"', `{"output_schema":${JSON.stringify(schema)},"id":"ask"`);
    agent.project.write("main.yaml", `${text}  - {id: use, command: "echo \${ask.output.count}"}\n`);
    return { ...agent, run: await agent.project.start() };
  }

  test("asks in the provider's own mode, and a wrong answer is sent back for repair", async () => {
    const { run, server, sent } = await structured([
      "Three",
      '{"count": "many"}',
      '```json\n{"count": 3}\n```',
    ]);
    expect(stdoutOf(run, "use")).toBe("3\n");
    expect(server.requests[0]?.body.response_format).toMatchObject({ type: "json_schema" });
    expect(sent(2).at(-1)?.content).toContain('"count" must be integer');
  });

  test("fails after two repairs", async () => {
    const { run, server } = await structured(Array(5).fill("{}"));
    expect(run.error).toMatch(/after 2 repairs: "count" is required/);
    expect(server.requests).toHaveLength(3);
  });
});
