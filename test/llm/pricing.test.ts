import { expect, test } from "vitest";
import type { ModelSettings } from "../../src/llm/model.ts";
import { addUsage, NO_USAGE } from "../../src/llm/usage.ts";
import { ANTHROPIC, ask, CHAT, GEMINI, LOCAL, modelOf, OPENROUTER, RESPONSES } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();
const PROXY = "http://models.test";

// Of each reply, 6,000 tokens are fresh, 4,000 cached and 1,000 written.
test.each<[ModelSettings, number]>([
  [ANTHROPIC, 6 * 1 + 4 * 0.1 + 5],
  [{ ...ANTHROPIC, baseUrl: PROXY }, 6 * 1 + 4 * 0.1 + 5],
  [OPENROUTER, 6 * 1 + 4 * 0.1 + 5],
  [CHAT, 6 * 2.5 + 4 * 1.25 + 10],
  [RESPONSES, 6 * 0.25 + 4 * 0.025 + 2],
  [GEMINI, 6 * 0.3 + 4 * 0.03 + 2.5],
  [{ ...GEMINI, model: "models/gemini-2.5-flash", baseUrl: PROXY }, 6 * 0.3 + 4 * 0.03 + 2.5],
  [{ ...CHAT, price: { input: 1, output: 3, cachedInput: 0.5 } }, 6 * 1 + 4 * 0.5 + 3],
  [{ ...LOCAL, price: { input: 1, output: 3 } }, 10 * 1 + 3],
  [{ ...LOCAL, price: { input: 0, output: 0 } }, 0],
])("a reply carries its cost (%#)", async (settings, thousandths) => {
  serve({ text: "ok", usage: { input: 10_000, cached: 4000, output: 1000 } });
  const { usage } = await ask(settings);
  expect(usage.costUsd).toBeCloseTo(thousandths / 1000, 10);
  expect(usage.unpriced).toBeUndefined();
  expect((await modelOf(settings)).priced).toBe(true);
});

test("cache writes count, at the tier of the whole prompt", async () => {
  const usage = { input_tokens: 100_000, cache_creation_input_tokens: 200_000, output_tokens: 1000 };
  serve({ body: { content: [], stop_reason: "end_turn", usage } });
  const reply = await ask({ ...ANTHROPIC, model: "claude-sonnet-4-5-20250929", stream: false });
  expect(reply.usage.costUsd).toBeCloseTo(0.1 * 6 + 0.2 * 7.5 + 0.001 * 22.5, 10);
});

test("more cached tokens than input tokens still has a cost", async () => {
  serve({ text: "ok", usage: { input: 10, cached: 4000, output: 0 } });
  expect((await ask(CHAT)).usage.costUsd).toBe(0.005);
});

test.each([
  { ...LOCAL, model: "gpt-4o" },
  { ...CHAT, model: "my-deployment" },
  { provider: "opencode", model: "gpt-4o" },
])("$provider $model has no price", async (settings) => {
  serve({ text: "ok" });
  expect((await ask(settings)).usage).toEqual({
    ...NO_USAGE,
    inputTokens: 10,
    outputTokens: 5,
    unpriced: true,
  });
  expect(await modelOf(settings)).toMatchObject({ priced: false, contextWindow: undefined });
});

test("a reply that reports no tokens is estimated, and priced by the estimate", async () => {
  serve({ text: "ok", usage: { input: 0, output: 0 } });
  const estimate = { inputTokens: 5, outputTokens: 1, costUsd: 0.0000225, estimated: true };
  expect((await ask(CHAT)).usage).toEqual({ ...NO_USAGE, ...estimate });
});

test("each setting wins over the data by itself", async () => {
  const price = { input: 1, output: 1 };
  expect((await modelOf({ ...CHAT, price })).contextWindow).toBe(128_000);
  expect(await modelOf({ ...CHAT, contextWindow: 900 })).toMatchObject({ priced: true, contextWindow: 900 });
  await expect(modelOf({ ...CHAT, price: { ...price, output: -1 } })).rejects.toThrow("llm.price");
  await expect(modelOf({ ...CHAT, contextWindow: 0 })).rejects.toThrow("llm.context_window");
});

test("a known host has its own prices", async () => {
  const groq = { ...CHAT, baseUrl: "https://api.groq.com/openai/v1" };
  expect((await modelOf(groq)).priced).toBe(false);
  expect((await modelOf({ ...groq, model: "llama-3.3-70b-versatile" })).priced).toBe(true);
});

test("a sum keeps what is priced, and remembers what is not", () => {
  expect(addUsage(NO_USAGE, NO_USAGE)).toStrictEqual(NO_USAGE);
  const parts = [{ costUsd: 0.7 }, { unpriced: true as const }, { costUsd: 0.1 }];
  const sum = parts.map((part) => ({ ...NO_USAGE, ...part })).reduce(addUsage, NO_USAGE);
  expect(sum).toEqual({ ...NO_USAGE, costUsd: 0.8, unpriced: true });
});
