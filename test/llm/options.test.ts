import { expect, test } from "vitest";
import type { ModelSettings } from "../../src/llm/model.ts";
import {
  ADD,
  ANTHROPIC,
  type Asking,
  ask,
  CHAT,
  failureOf,
  GEMINI,
  KEYS,
  LOCAL,
  OPENROUTER,
  RESPONSES,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();

async function sent(settings: ModelSettings, asking?: Asking): Promise<Record<string, unknown>> {
  const requests = serve({ text: "ok" });
  await ask(settings, asking);
  const body = requests[0]?.body ?? {};
  return { ...body, ...(body.generationConfig as object) };
}

const on = (effort?: string, budgetTokens?: number): Partial<ModelSettings> => ({
  thinking: { enabled: true, effort, budgetTokens },
});

test.each<[ModelSettings, string, Partial<ModelSettings>, boolean]>([
  [ANTHROPIC, "claude-haiku-4-5-20251001", {}, false],
  [ANTHROPIC, "claude-sonnet-4-20250514", {}, false],
  [ANTHROPIC, "claude-3-5-haiku-latest", {}, false],
  [ANTHROPIC, "claude-opus-4-6", {}, false],
  [ANTHROPIC, "claude-haiku-4-5", on(), false],
  [ANTHROPIC, "claude-opus-4-7", {}, false],
  [ANTHROPIC, "claude-sonnet-5", {}, false],
  [ANTHROPIC, "kimi-k3", {}, true],
  [OPENROUTER, "anthropic/claude-haiku-4.5", {}, true],
  [RESPONSES, "gpt-6-luna", on("none"), false],
  [OPENROUTER, "anthropic/claude-opus-4.8", {}, false],
  [CHAT, "gpt-4o", {}, true],
  [CHAT, "o3-mini", {}, false],
  [RESPONSES, "gpt-5-mini", {}, false],
  [RESPONSES, "gpt-5.1", {}, true],
  [RESPONSES, "gpt-5.1", on("low"), false],
  [RESPONSES, "gpt-5.6-sol", {}, false],
  [RESPONSES, "gpt-5.6-sol", on("none"), true],
  [LOCAL, "gpt-oss:20b", on(), true],
  [GEMINI, "gemini-2.5-flash", on(), true],
])("temperature is sent only where it is taken (%#)", async (base, model, change, isSent) => {
  expect((await sent({ ...base, model, ...change, temperature: 0 })).temperature).toBe(
    isSent ? 0 : undefined,
  );
});

const budgeted = (budget_tokens: number): object => ({ type: "enabled", budget_tokens });

test.each<[ModelSettings, Partial<ModelSettings>, Record<string, unknown>]>([
  [ANTHROPIC, { topP: 0.5 }, { top_p: undefined, max_tokens: 16_000, thinking: undefined }],
  [ANTHROPIC, { model: "kimi-k3", topP: 0.5, temperature: 1 }, { top_p: undefined, temperature: 1 }],
  [ANTHROPIC, { maxTokens: 60_000, stream: false }, { max_tokens: 60_000, stream: undefined }],
  [ANTHROPIC, on(undefined, 30_000), { thinking: budgeted(30_000), max_tokens: 46_000 }],
  [ANTHROPIC, { ...on("high"), maxTokens: 4000 }, { thinking: budgeted(2000), max_tokens: 4000 }],
  [ANTHROPIC, on("none"), { thinking: { type: "disabled" } }],
  [
    ANTHROPIC,
    { ...on("high", 5000), model: "claude-opus-4-7" },
    { thinking: { type: "adaptive", display: "summarized" }, output_config: { effort: "high" } },
  ],
  [
    CHAT,
    { maxTokens: 9, topP: 0.5 },
    { max_completion_tokens: 9, max_tokens: undefined, top_p: 0.5, tools: undefined },
  ],
  [CHAT, {}, { stream: true, stream_options: { include_usage: true } }],
  [CHAT, { stream: false }, { stream: undefined, stream_options: undefined }],
  [
    LOCAL,
    { maxTokens: 9, ...on("low") },
    { max_tokens: 9, reasoning_effort: "low", cache_control: undefined },
  ],
  [LOCAL, { maxTokens: 9, model: "o3" }, { max_completion_tokens: 9 }],
  [LOCAL, { thinking: { enabled: false, effort: "high" } }, { reasoning_effort: undefined }],
  [OPENROUTER, on("low"), { reasoning: { effort: "low" }, cache_control: { type: "ephemeral" } }],
  [OPENROUTER, on("low", 2000), { reasoning: { max_tokens: 2000 } }],
  [{ provider: "zai", model: "glm-5" }, on(), { thinking: { type: "enabled" } }],
  [
    RESPONSES,
    { ...on(), maxTokens: 99 },
    { reasoning: { effort: "medium", summary: "auto" }, max_output_tokens: 99 },
  ],
  [RESPONSES, { model: "gpt-4o", topP: 0.5 }, { include: undefined, store: false, top_p: 0.5 }],
  [GEMINI, { maxTokens: 9, topP: 0.5 }, { maxOutputTokens: 9, topP: 0.5, thinkingConfig: undefined }],
  [GEMINI, on("low"), { thinkingConfig: { includeThoughts: true, thinkingBudget: 2048 } }],
  [
    GEMINI,
    { ...on("low"), model: "gemini-3.5-flash" },
    { thinkingConfig: { includeThoughts: true, thinkingLevel: "LOW" } },
  ],
])("options are spelled as the API wants them (%#)", async (base, change, fields) => {
  const body = await sent({ ...base, ...change });
  expect(Object.fromEntries(Object.keys(fields).map((key) => [key, body[key]]))).toEqual(fields);
});

test("from GPT-5.4, Chat Completions takes tools only without reasoning", async () => {
  const settings = { ...CHAT, model: "gpt-5.6-sol" };
  expect((await sent(settings, { tools: [ADD] })).reasoning_effort).toBe("none");
  expect((await failureOf({ ...settings, ...on() }, { tools: [ADD] })).message).toContain(
    "Set llm.api to responses",
  );
});

test("a variable overrules a guess, for the model that it names", async () => {
  const variables = { ...KEYS, DAGWRIGHT_MODEL_RULES: '{"o3": {"sampling": true}}' };
  expect((await sent({ ...CHAT, model: "o3", temperature: 1 }, { variables })).temperature).toBe(1);
  expect(await sent({ ...CHAT, model: "o1", temperature: 1 }, { variables })).not.toHaveProperty(
    "temperature",
  );
});

test("schemas are made portable", async () => {
  const parameters = {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    properties: {
      grid: { type: "array", items: { type: ["array", "null"] } },
      items: { type: "object", default: { type: "array" } },
    },
    anyOf: [{ properties: { tags: { type: "array" } } }],
  };
  const properties = {
    tags: { type: "array", items: {} },
    grid: { type: "array", items: { type: ["array", "null"], items: {} } },
    items: { type: "object", default: { type: "array" } },
  };
  expect((await sent(CHAT, { tools: [{ ...ADD, parameters }] })).tools).toEqual([
    { type: "function", function: { ...ADD, parameters: { type: "object", properties } } },
  ]);
});
