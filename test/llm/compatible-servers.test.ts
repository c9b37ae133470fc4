import { expect, test } from "vitest";
import { callsOf, textOf } from "../../src/llm/messages.ts";
import { answered, ask, failureOf, firstRetry, LOCAL, namesAndArguments } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import { chatChunk } from "./support/wire/chat.ts";

const serve = useMockApi();

const piece = (fields: object, name?: string, text?: unknown): object => ({
  ...fields,
  function: { name, arguments: text },
});
const END = chatChunk({}, "tool_calls");

test.each([
  ["no index", [piece({ id: "x" }, "f", '{"a"'), piece({}, undefined, ":1}"), piece({ id: "y" }, "g")]],
  [
    "indexes from 1",
    [
      piece({ index: 1, id: "x" }, "f"),
      piece({ index: 2, id: "y" }, "g"),
      piece({ index: 1 }, undefined, '{"a":1}'),
    ],
  ],
  [
    "empty ids and names later",
    [
      piece({ index: 0, id: "x" }, "f", "{"),
      piece({ index: 0, id: "" }, "", '"a":1}'),
      piece({ index: 1, id: "y" }, "g", ""),
    ],
  ],
  [
    "every call at index 0",
    [piece({ index: 0, id: "x" }, "f", '{"a":1}'), piece({ index: 0, id: "y" }, "g", "{}")],
  ],
  [
    "id and name repeated",
    [
      piece({ index: 0, id: "x" }, "f", '{"a"'),
      piece({ index: 0, id: "x" }, "f", ":1}"),
      piece({ index: 1, id: "y" }, "g"),
    ],
  ],
  [
    "an index that drifts",
    [
      piece({ index: 0, id: "x" }, "f"),
      piece({ index: 1 }, undefined, '{"a":1}'),
      piece({ index: 2, id: "y" }, "g"),
    ],
  ],
  ["no ids at all", [piece({ id: "" }, "f", '{"a":1}'), piece({ id: "" }, "g", "{}")]],
  ["arguments as an object", [piece({ id: "x" }, "f", { a: 1 }), piece({ id: "y" }, "g", {})]],
])("calls are put together from deltas with %s", async (_, pieces) => {
  serve({ events: [...pieces.map((call) => chatChunk({ tool_calls: [call] })), END] });
  const { message } = await ask(LOCAL);
  expect(namesAndArguments(message)).toEqual(['f {"a":1}', "g {}"]);
  expect(callsOf(message).map((call) => call.id)).not.toContain("");
});

test("two calls of one tool without ids stay two", async () => {
  serve({ events: [chatChunk({ tool_calls: [piece({}, "f", '{"a":1}'), piece({}, "f", '{"a":2}')] }), END] });
  expect(namesAndArguments((await ask(LOCAL)).message)).toEqual(['f {"a":1}', 'f {"a":2}']);
});

test("arguments that do not parse are handed over as written", async () => {
  serve({ calls: [{ name: "f", arguments: "{a: 1" }] });
  expect(namesAndArguments((await ask(LOCAL)).message)).toEqual(["f {a: 1"]);
});

test("chunks without choices are read for their usage", async () => {
  const usage = { prompt_tokens: 7, completion_tokens: 2, prompt_tokens_details: { cache_write_tokens: 4 } };
  serve({
    events: [{ prompt_filter_results: [] }, chatChunk({ content: "Hi" }, "stop"), { choices: [], usage }],
  });
  const reply = await ask(LOCAL);
  expect(textOf(reply.message)).toBe("Hi");
  expect(reply.usage).toEqual({
    inputTokens: 7,
    outputTokens: 2,
    cacheReadTokens: 0,
    cacheWriteTokens: 4,
    unpriced: true,
  });
});

const thought = (text: string): object => ({ type: "thinking", thinking: [{ type: "text", text }] });
const detail = (fields: object): object => ({ type: "reasoning.text", index: 0, ...fields });
const encrypted = (data: string): object => ({ type: "reasoning.encrypted", index: 0, data });
const extra_content = { google: { thought_signature: "sig" } };

test.each([
  ["reasoning", [{ reasoning: "H" }, { reasoning: "m", content: "Hi" }], { content: "Hi", reasoning: "Hm" }],
  [
    "two fields at once",
    [{ reasoning: "Hm", reasoning_content: "Hm", content: "Hi" }],
    { content: "Hi", reasoning_content: "Hm" },
  ],
  [
    "content parts",
    [{ content: [thought("H")] }, { content: [thought("m"), { type: "text", text: "H" }] }, { content: "i" }],
    { content: [thought("Hm"), { type: "text", text: "Hi" }] },
  ],
  [
    "reasoning_details",
    [
      { reasoning: "H", reasoning_details: [detail({ text: "H", signature: "" })] },
      { reasoning: "m", reasoning_details: [detail({ text: "m" })] },
      { reasoning_details: [detail({ signature: "sig" }), encrypted("a"), encrypted("b")], content: "Hi" },
    ],
    {
      content: "Hi",
      reasoning_details: [detail({ text: "Hm", signature: "sig" }), encrypted("a"), encrypted("b")],
    },
  ],
  [
    "a call's extra_content",
    [{ tool_calls: [piece({ id: "x", extra_content }, "f")] }],
    { content: "", tool_calls: [piece({ id: "x", type: "function", extra_content }, "f", "{}")] },
  ],
])("thinking that came in %s goes back there", async (_, deltas, fields) => {
  const requests = serve({ events: [...deltas.map((delta) => chatChunk(delta)), END] }, { text: "ok" });
  await ask(LOCAL, { messages: answered((await ask(LOCAL)).message) });
  expect(requests[1]?.body.messages).toContainEqual({ role: "assistant", ...fields });
});

test.each([
  [
    "an error after the finish reason",
    [chatChunk({ content: "Hi" }, "stop"), { error: { code: 502, message: "Lost" } }],
    "Lost",
  ],
  ["an error inside a choice", [{ choices: [{ error: { message: "Lost" } }] }], "Lost"],
  ["a finish reason of error", [chatChunk({ content: "Hi" }, "error")], '"error"'],
  ["[DONE] but no finish reason", [chatChunk({ content: "Hi" })], "cut off"],
])("a stream with %s is asked for again", async (_, events, reason) => {
  serve({ events });
  expect((await firstRetry(LOCAL)).reason).toContain(reason);
});

test("a content filter is a refusal", async () => {
  serve({ events: [chatChunk({}, "content_filter")] });
  expect((await failureOf(LOCAL)).kind).toBe("refusal");
});

test("a plain reply without a message is a failure", async () => {
  serve({ body: { choices: [] } });
  expect((await failureOf({ ...LOCAL, stream: false })).kind).toBe("invalid_response");
});
