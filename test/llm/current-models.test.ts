import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { successorOf } from "../../src/llm/failures.ts";
import { ADD, ANTHROPIC, ask, CHAT, failureOf, GEMINI, LOCAL, RESPONSES } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();
const effort = (name: string) => ({ thinking: { enabled: true, effort: name } });

/** The body of the one request that is made. The mock refuses what the real service does. */
async function sent(settings, asking?) {
  const requests = serve({ text: "ok" });
  await ask(settings, asking);
  expect(requests).toHaveLength(1);
  return requests[0].body;
}

describe("the models that the project names", () => {
  const namesIn = (file: string, type: RegExp) =>
    type.exec(readFileSync(`node_modules/${file}`, "utf8"))[0].match(/(?<=['"])[\w.-]+(?=['"])/g);
  const claude = namesIn("@anthropic-ai/sdk/resources/messages/messages.d.ts", /type Model = .*/);
  const listed = [
    ...claude,
    ...namesIn("openai/resources/shared.d.ts", /type ChatModel = .*/),
    // The last release of OpenAI's SDK for Node 20 is older than its newest models.
    ...namesIn("@ai-sdk/openai/dist/index.d.ts", /type OpenAIResponsesModelId = .*/),
    ...namesIn("@google/genai/dist/genai.d.ts", /type Model\w* = "gem.*/),
  ];
  const paths =
    "README.md docs references dags examples skills bench/authoring/README.md src/llm/providers.ts";
  const pattern = "\\b(claude-[a-z]+-[0-9]|gpt-[0-9]|gemini-([0-9]|flash|pro))[a-z0-9.-]*";
  const found = execFileSync("grep", ["-rIohE", pattern, ...paths.split(" ")], { encoding: "utf8" });
  const successors = [
    "claude-3-opus",
    "claude-3-haiku",
    "claude-2",
    "claude-mythos-preview",
    "gpt-5-nano",
    "gpt-5-mini",
    "gpt-5",
    "gemini-1.5-pro",
  ].map(successorOf);
  const named = new Set([...found.trim().split("\n"), ...successors].map((name) => name.replace(/\.$/, "")));

  test.each([...named])("%s is in its SDK's list, and is not retired", (name) => {
    expect(listed).toContain(name);
    expect(successorOf(name)).toBeUndefined();
  });

  test("no model that Anthropic's SDK lists is taken to be retired", () => {
    expect(claude.filter(successorOf)).toEqual([]);
  });
});

test.each([
  [ANTHROPIC, "claude-sonnet-4-5", "claude-sonnet-5-5"],
  [ANTHROPIC, "claude-sonnet-4-20250514", "claude-sonnet-5-5"],
  [ANTHROPIC, "claude-opus-4-1-20250805", "claude-opus-5-5"],
  [ANTHROPIC, "claude-3-5-haiku-latest", "claude-haiku-5-5"],
  [RESPONSES, "gpt-5", "gpt-6.1-sol"],
  [CHAT, "openai/o3-mini", "gpt-6.1-terra"],
  [GEMINI, "gemini-1.5-pro", "gemini-flash-latest"],
])("a retired model's failure says so (%#)", async (base, model, successor) => {
  serve({ status: 404, error: "Not found" });
  expect((await failureOf({ ...base, model })).message).toContain(
    `This model is retired. Set llm.model to a current one, such as ${successor}.`,
  );
});

test("a retired model that is still served answers, and a misspelt one is not called retired", async () => {
  serve({ text: "ok" }, { status: 404, error: "Not found" });
  await ask({ ...CHAT, model: "o3" });
  expect((await failureOf({ ...CHAT, model: "gpt-5.4-minni" })).message).toContain("Check llm.model");
});

describe("the effort none asks for the least thinking that a model takes", () => {
  const adaptive = { thinking: { type: "adaptive" }, output_config: { effort: "low" } };
  const level = (thinkingLevel: string) => ({ generationConfig: { thinkingConfig: { thinkingLevel } } });
  test.each([
    [ANTHROPIC, "claude-sonnet-5", { thinking: { type: "disabled" } }],
    [ANTHROPIC, "claude-haiku-5-5", { thinking: { type: "disabled" } }],
    [ANTHROPIC, "claude-sonnet-5-5", { thinking: { type: "between_tools" } }],
    [ANTHROPIC, "claude-opus-5-5", adaptive],
    [ANTHROPIC, "us.anthropic.claude-fable-5", adaptive],
    [ANTHROPIC, "claude-ballad-7", adaptive],
    [RESPONSES, "gpt-6-luna", { reasoning: { effort: "none" } }],
    [RESPONSES, "gpt-6-astra", { reasoning: { effort: "low" } }],
    [RESPONSES, "openai.gpt-6.1-sol", { reasoning: { effort: "low" } }],
    [RESPONSES, "gpt-10", { reasoning: { effort: "low" } }],
    [CHAT, "gpt-6-astra", { reasoning_effort: "low" }],
    [GEMINI, "gemini-2.5-flash", { generationConfig: { thinkingConfig: { thinkingBudget: 0 } } }],
    [GEMINI, "gemini-2.5-pro", { generationConfig: { thinkingConfig: { thinkingBudget: 128 } } }],
    [GEMINI, "gemini-3.5-flash", level("MINIMAL")],
    [GEMINI, "gemini-3.8-flash", level("LOW")],
    [GEMINI, "gemini-4-argon", level("LOW")],
    [GEMINI, "gemini-flash-latest", level("LOW")],
  ])("%#: %j %s", async (base, model, fields) => {
    expect(await sent({ ...base, model, ...effort("none"), temperature: 0 })).toMatchObject(fields);
  });
});

test.each([
  ["gemini-4-argon", { budgetTokens: 1000 }, "LOW"],
  ["gemini-5-pro", { budgetTokens: 20_000 }, "HIGH"],
  ["gemini-3.8-flash", { effort: "minimal" }, "LOW"],
])("%s is told a level that it has, for %j", async (model, thinking, thinkingLevel) => {
  const body = await sent({ ...GEMINI, model, thinking: { enabled: true, ...thinking } });
  expect(body.generationConfig.thinkingConfig).toEqual({ includeThoughts: true, thinkingLevel });
});

describe("a model that takes tools only on Responses, behind a gateway", () => {
  const gateway = { provider: "openai", model: "gpt-6.1-sol", baseUrl: "http://gateway.test" };

  test("is asked there when it has tools", async () => {
    const requests = serve({ text: "ok" }, { text: "ok" });
    await ask(gateway, { tools: [ADD] });
    await ask(gateway);
    expect(requests.map(({ path }) => path)).toEqual(["/v1/responses", "/v1/chat/completions"]);
  });

  test("names the setting when the author chose Chat Completions", async () => {
    serve();
    expect((await failureOf({ ...gateway, api: "chat" }, { tools: [ADD] })).message).toContain(
      "Set llm.api to responses.",
    );
  });
});

test.each([
  [
    { provider: "opencode", model: "big-pickle" },
    403,
    "The free tier can only be used from within OpenCode",
    "Use a paid one.",
  ],
  [LOCAL, 400, "gemma3:4b does not support tools", "Set llm.tool_mode to json"],
])("a refusal names what mends it (%#)", async (settings, status, error, remedy) => {
  serve({ status, error });
  expect((await failureOf(settings, { tools: [ADD] })).message).toContain(remedy);
});

describe("tool_choice: required", () => {
  const choiceIn = (body) => body.tool_choice ?? body.toolConfig?.functionCallingConfig;
  test.each([
    [ANTHROPIC, { type: "any" }],
    [CHAT, "required"],
    [RESPONSES, "required"],
    [GEMINI, { mode: "ANY" }],
    [{ ...ANTHROPIC, model: "claude-opus-5-5" }, undefined],
    [{ ...ANTHROPIC, ...effort("low") }, undefined],
  ])("is sent where it is taken, until a call has run (%#)", async (base, choice) => {
    const settings = { ...base, toolChoice: "required" };
    expect(choiceIn(await sent(settings, { tools: [ADD] }))).toEqual(choice);
    expect([undefined, "auto"]).toContain(choiceIn(await sent(settings, { tools: [ADD], hasCalled: true })));
    expect(choiceIn(await sent(settings))).toBeUndefined();
  });
});

describe("extra_body", () => {
  test.each([
    [ANTHROPIC, { metadata: { user_id: "u" }, max_tokens: 7 }, {}],
    [
      CHAT,
      { top_k: 3, stream_options: { extra: true } },
      { stream_options: { include_usage: true, extra: true } },
    ],
    [RESPONSES, { store: true }, {}],
    [
      { ...GEMINI, maxTokens: 9 },
      { generationConfig: { seed: 1 } },
      { generationConfig: { seed: 1, maxOutputTokens: 9 } },
    ],
  ])("is merged into the request (%#)", async (base, extraBody, merged) => {
    expect(await sent({ ...base, extraBody })).toMatchObject({ ...extraBody, ...merged });
  });

  test("cannot replace what the loop relies on", async () => {
    await expect(ask({ ...CHAT, extraBody: { stream: false } })).rejects.toThrow(
      'cannot set "stream". Use llm.stream.',
    );
  });

  test("is never left out, since a field may restrict where the data goes", async () => {
    const requests = serve({ status: 400, error: "Unknown field: provider" });
    await failureOf({ ...CHAT, extraBody: { provider: { data_collection: "deny" } } });
    expect(requests).toHaveLength(1);
  });
});
