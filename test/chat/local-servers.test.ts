import { describe, expect, test } from "vitest";
import { modelBehind } from "../llm/support/chat-project.ts";
import { Project, stdoutOf } from "../support/project.ts";
import { agentProject, CALCULATOR, TIMES } from "./support.ts";

const DONE = { text: "Done." };
const COUNT = 'name: count\nparams: n\nsteps:\n  - {run: \'seq -s " " "$n"\', output: TEXT}\n';
const count = (n: number, input = 10) => ({
  calls: [{ name: "count", arguments: { n } }],
  usage: { input, output: 5 },
});

test("a refused field is met once and reported once, for all steps", async () => {
  let refusals = 0;
  const server = await modelBehind(
    ({ body }) => (body.stream_options && ++refusals ? [422, "Unknown field stream_options"] : undefined),
    ...[{ calls: [TIMES] }, DONE, DONE],
  );
  const llm = { provider: "local", model: "m", base_url: server.url, tools: ["calculator"] };
  const steps = ["a", "b"].map((id) => ({ id, action: "chat.completion", with: { prompt: id } }));
  const project = new Project({
    "main.yaml": `${JSON.stringify({ type: "chain", llm, steps })}\n---\n${CALCULATOR}`,
  });
  const { code, stderr } = await project.run("start", "main.yaml", "-q");
  expect([code, refusals, stderr.match(/refuses stream_options/g).length]).toEqual([0, 1, 1]);
});

test("with no usage in the replies, a budget holds by an estimate that is marked as one", async () => {
  const turns = Array(9).fill({ calls: [TIMES], usage: { input: 0, output: 0 } });
  const { project, server } = await agentProject(turns, [CALCULATOR], { budget: { tokens: 300 } });
  const run = await project.start();
  expect(run).toMatchObject({
    error: expect.stringMatching(/of 300 tokens, by an estimate/),
    usage: { estimated: true },
  });
  expect(server.requests).toHaveLength(3);
  expect((await project.run("status")).stdout).toContain("(estimated)");
});

describe("a server's context size", () => {
  test.each([
    ["llama.cpp", "/v1/models", { data: [{ id: "/a.gguf", meta: { n_ctx: 1000, n_ctx_train: 99_000 } }] }],
    [
      "vLLM",
      "/v1/models",
      {
        data: [
          { id: "other", max_model_len: 99_000 },
          { id: "test", max_model_len: 1000 },
        ],
      },
    ],
    ["Ollama", "/api/ps", { models: [{ name: "test:latest", context_length: 1000 }] }],
    [
      "LM Studio",
      "/api/v0/models",
      { data: [{ id: "test", max_context_length: 99_000, loaded_context_length: 1000 }] },
    ],
  ])("is learnt from %s, and old turns go before it overflows", async (_, path, page) => {
    const { project, server, sent } = await agentProject([count(100), count(9, 900), DONE], [COUNT]);
    server.pages[path] = page;
    await project.start();
    expect(sent(2)[0].content).toContain("Earlier turns were removed");
  });

  test("gives way to context_window", async () => {
    const { project, server, sent } = await agentProject([count(100), count(9, 900), DONE], [COUNT], {
      context_window: 9000,
    });
    server.pages["/v1/models"] = { data: [{ id: "test", max_model_len: 1000 }] };
    await project.start();
    expect(sent(2)).toHaveLength(5);
  });

  test("that a reply runs into is made room in, and the reply asked for again", async () => {
    const cut = { text: "Half an", stop: "max_tokens", usage: { input: 750, output: 250 } };
    const { project } = await agentProject([count(100), count(9, 700), cut, DONE], [COUNT], {
      context_window: 1000,
    });
    expect(stdoutOf(await project.start(), "ask")).toBe("Done.\n");
  });
});

describe("a prompt that the server cuts short in silence", () => {
  const guess = { text: "A guess.", usage: { input: 2050, output: 5 } };

  test("is compacted, and the reply to it is not used", async () => {
    const { project, sent } = await agentProject([count(4000), guess, DONE], [COUNT]);
    expect(stdoutOf(await project.start(), "ask")).toBe("Done.\n");
    expect(sent(2).at(-1).content).toContain("removed here to fit the context");
  });

  test("fails when nothing can go, and names Ollama's setting", async () => {
    const { project } = await agentProject([guess], [], { system: "word ".repeat(4000) });
    expect((await project.start()).error).toMatch(/read 2050 tokens of about 4005.*OLLAMA_CONTEXT_LENGTH/);
  });

  test("is seen in dense text too", async () => {
    const system = '{"id": 1234567, "ts": "2026-12-21T05:00:00Z"},\n'.repeat(600);
    const { project } = await agentProject([{ ...guess, usage: { input: 4096, output: 5 } }], [], { system });
    expect((await project.start()).error).toContain("cut the prompt short");
  });

  test("is not suspected of a text that takes few tokens for its length", async () => {
    const { project } = await agentProject([guess], [], {
      system: `word${" ".repeat(40)}=========`.repeat(1000),
    });
    expect(stdoutOf(await project.start(), "ask")).toBe("A guess.\n");
  });
});
