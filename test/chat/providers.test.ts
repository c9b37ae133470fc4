import { LLMock } from "@copilotkit/aimock";
import { describe, expect, onTestFinished, test } from "vitest";
import { Project, stdoutOf } from "../support/project.ts";
import { agent, CALCULATOR, KEYS, modelServer, TIMES } from "./support.ts";

const MODELS = [
  { provider: "anthropic", model: "claude-sonnet-5-5", path: /^\/v1\/messages/ },
  { provider: "openai", model: "gpt-4o", api: "chat", path: /^\/v1\/chat\/completions/ },
  { provider: "openai", model: "gpt-6.1-sol", api: "responses", path: /^\/v1\/responses/ },
  { provider: "gemini", model: "gemini-2.5-flash", path: /^\/v1beta\/models\/gemini-2.5-flash:/ },
  { provider: "openrouter", model: "openai/gpt-4o", path: /^\/v1\/chat\/completions/ },
  { provider: "local", model: "llama3", path: /^\/v1\/chat\/completions/ },
];
const CASES = MODELS.flatMap((model) => [true, false].map((stream) => ({ ...model, stream })));

describe.each(CASES)("$provider $model, stream: $stream", ({ path, ...llm }) => {
  test("calls the calculator and answers, against our mock", async () => {
    const server = await modelServer([
      { calls: [TIMES], thinking: "I should multiply." },
      ({ body }) => ({ text: `It is ${/RESULT\W+(\d+)/.exec(JSON.stringify(body))?.[1]}.` }),
    ]);
    const project = new Project(
      { "main.yaml": agent({ ...llm, base_url: server.url, tools: ["calculator"] }, CALCULATOR) },
      KEYS,
    );
    const run = await project.start();

    expect(run).toMatchObject({ status: "succeeded", steps: [{ childRunIds: [expect.any(String)] }] });
    expect(stdoutOf(run, "ask")).toBe("It is 323.\n");
    expect(run.usage.inputTokens).toBeGreaterThan(0);
    for (const request of server.requests) {
      expect(request.path).toMatch(path);
      expect(request.body.stream === true || request.path.includes("alt=sse")).toBe(llm.stream);
      const keysSent = Object.values(KEYS).filter((key) => JSON.stringify(request).includes(key));
      expect(keysSent).toEqual(
        llm.provider === "local" ? [] : [`key-for-${llm.provider.replace("gemini", "google")}`],
      );
    }
  });

  test("calls the calculator and answers, against aimock", async () => {
    const mock = new LLMock({ port: 0, host: "127.0.0.1" });
    const results = (request) => request.messages.filter(({ role }) => role === "tool");
    mock.on(
      { predicate: (request) => results(request).length === 0 },
      { toolCalls: [{ name: TIMES.name, arguments: JSON.stringify(TIMES.arguments) }] },
    );
    mock.on(
      { predicate: (request) => JSON.stringify(results(request)).includes("323") },
      { content: "It is 323." },
    );
    await mock.start();
    onTestFinished(() => mock.stop());
    const project = new Project(
      { "main.yaml": agent({ ...llm, base_url: mock.url, tools: ["calculator"] }, CALCULATOR) },
      KEYS,
    );

    expect(await project.run("start", "main.yaml", "--quiet")).toEqual({
      code: 0,
      stdout: "It is 323.\n",
      stderr: "",
    });
  });
});
