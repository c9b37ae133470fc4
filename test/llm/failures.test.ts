import { expect, test } from "vitest";
import { textParts } from "../../src/llm/messages.ts";
import {
  ANTHROPIC,
  CHAT,
  eventsOf,
  failureOf,
  firstRetry,
  GEMINI,
  KEYS,
  LOCAL,
  RESPONSES,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();

const PER_MINUTE = {
  message: "You exceeded your current quota. Metric: input_token_count, limit: 1000, model: m",
  details: [{ "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "7.5s" }],
};
const PER_DAY = { message: "Used up", details: [{ violations: [{ quotaId: "RequestsPerDayPerModel" }] }] };

test.each([
  ["auth", ANTHROPIC, 401, { message: "Unknown key" }],
  ["auth", GEMINI, 400, { message: "API key not valid." }],
  ["auth", LOCAL, 400, { message: "Incorrect API key provided" }],
  ["quota", CHAT, 429, { message: "Pay up", code: "insufficient_quota" }],
  ["quota", ANTHROPIC, 400, { message: "Your credit balance is too low" }],
  ["quota", LOCAL, 402, { message: "No funds" }],
  ["quota", GEMINI, 429, PER_DAY],
  ["context_overflow", RESPONSES, 400, { message: "Too much", code: "context_length_exceeded" }],
  ["context_overflow", ANTHROPIC, 400, { message: "prompt is too long: 9 > 8" }],
  ["context_overflow", LOCAL, 400, { message: "Over the maximum context length" }],
  ["context_overflow", LOCAL, 400, { message: "prompt too long" }],
  ["context_overflow", GEMINI, 400, { message: "The input token count is over the maximum" }],
  ["context_overflow", CHAT, 429, { message: "Request too large for this model" }],
  ["refusal", CHAT, 400, { message: "Filtered", code: "content_filter" }],
  ["malformed_tool_call", LOCAL, 400, { message: "Bad call", code: "tool_use_failed" }],
  ["invalid_request", RESPONSES, 404, { message: "No such model" }],
])("%s is not retried, and keeps the provider's words (%#)", async (kind, settings, status, error) => {
  const requests = serve({ status, body: { error } });
  const failure = await failureOf(settings);
  expect(failure).toMatchObject({ kind, status, detail: error.message });
  expect(failure.message).toContain(error.message);
  expect(requests).toHaveLength(1);
});

test.each([
  ["only a detail", { detail: "Unauthorized" }, "Unauthorized"],
  ["a bare string", { error: "model not loaded" }, "model not loaded"],
  ["a list", [{ error: { message: "In a list" } }], "In a list"],
  ["plain text", "Bad gateway config", "Bad gateway config"],
  ["nothing", "", "The server gave no reason."],
  ["an upstream's words", { error: { message: "Upstream", metadata: { raw: "Why" } } }, "Upstream - Why"],
  ["a failed attempt", { error: { message: "Bad", failed_generation: "<f>" } }, "Bad - The attempt was: <f>"],
])("reads an error body with %s", async (_, body, detail) => {
  serve({ status: 400, body });
  expect((await failureOf(LOCAL)).detail).toBe(detail);
});

test("names the key's variable and never the key", async () => {
  serve({ status: 401, error: `No such key: ${KEYS.OPENAI_API_KEY}` });
  expect((await failureOf(CHAT)).message).toBe(
    'openai model "gpt-4o" denied access (HTTP 401): No such key: *******. Check the key in OPENAI_API_KEY.',
  );
});

test.each([408, 409, 429, 500, 502, 529])("HTTP %i is retried after a backoff", async (status) => {
  serve({ status });
  const { waitMs } = await firstRetry(ANTHROPIC);
  expect(waitMs).toBeGreaterThanOrEqual(750);
  expect(waitMs).toBeLessThanOrEqual(1000);
});

test.each([
  ["12", 12_000],
  ["Wed, 01 Jan 2020 00:00:00 GMT", 0],
])("honours retry-after: %s", async (after, waitMs) => {
  serve({ status: 429, headers: { "retry-after": after } });
  expect((await firstRetry(GEMINI)).waitMs).toBe(waitMs);
});

test("honours the wait in Gemini's body, unless the prompt alone is over the limit", async () => {
  serve({ status: 429, body: { error: PER_MINUTE } }, { status: 429, body: { error: PER_MINUTE } });
  expect((await firstRetry(GEMINI)).waitMs).toBe(7500);
  const messages = [{ role: "user", parts: textParts("word ".repeat(5000)) }] as const;
  expect((await failureOf(GEMINI, { messages })).kind).toBe("context_overflow");
});

test("fails rather than wait an hour", async () => {
  serve({ status: 429, headers: { "retry-after": "3600" } });
  expect((await failureOf(CHAT)).message).toContain("a wait of 3600 s, over the limit of 120 s");
});

test("a wait can be aborted", async () => {
  serve({ status: 429, headers: { "retry-after": "100" } });
  const stop = new AbortController();
  const events = eventsOf(CHAT, { signal: stop.signal });
  await events.next();
  const waiting = events.next();
  stop.abort("stopped");
  await expect(waiting).rejects.toBe("stopped");
});

test("gives up on a server that never sends headers", async () => {
  serve(() => new Promise(() => {}));
  expect((await firstRetry({ ...CHAT, idleTimeoutMs: 20 })).reason).toContain("sent nothing");
});

test.each([
  ["quota", RESPONSES, { type: "error", code: "insufficient_quota", message: "No" }],
  [
    "quota",
    RESPONSES,
    { type: "response.failed", response: { error: { code: "insufficient_quota", message: "No" } } },
  ],
  ["invalid_request", ANTHROPIC, { type: "error", error: { type: "invalid_request_error", message: "No" } }],
  ["malformed_tool_call", LOCAL, { error: { code: "tool_use_failed", message: "No" } }],
  ["auth", GEMINI, { error: { code: 403, message: "No" } }],
])("%s inside a stream is told by its body (%#)", async (kind, settings, event) => {
  serve({ events: [event] });
  expect(await failureOf(settings)).toMatchObject({ kind, detail: "No", status: undefined });
});
