import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { textOf } from "../../src/llm/messages.ts";
import { ThinkTagReader } from "../../src/llm/think-tags.ts";
import { toolCalledIn } from "../../src/llm/written-call.ts";
import {
  ADD,
  answered,
  ask,
  EVERY_MODE,
  failureOf,
  firstRetry,
  LOCAL,
  namesAndArguments,
  streamed,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import { chatChunk } from "./support/wire/chat.ts";

const serve = useMockApi();
const STOP = chatChunk({}, "stop");

describe("a leading <think> block", () => {
  test.each(EVERY_MODE)("is thinking, and the turn can be sent back: %s", async (_, settings) => {
    serve(
      { text: "\n<think>Two and three, carefully.</think>\n\nFive", calls: [{ name: "add" }] },
      { text: "ok" },
    );
    const { message, events } = await ask(settings, { tools: [ADD] });
    expect(message.parts).toMatchObject([
      { type: "thinking", text: "Two and three, carefully." },
      { text: "Five" },
      {},
    ]);
    expect([streamed(events, "thinking"), streamed(events, "text")]).toEqual([
      "Two and three, carefully.",
      "Five",
    ]);
    await ask(settings, { messages: answered(message), tools: [ADD] });
  });

  test("is read alike wherever the chunks end", () => {
    const text = " <think>a < b </thin k></think> \n<b>c</think>";
    const cuts = fc.uniqueArray(fc.nat(text.length)).map((all) => [0, ...all.sort((a, b) => a - b)]);
    const property = fc.property(cuts, (at) => {
      const reader = new ThinkTagReader();
      const deltas = [
        ...at.flatMap((start, index) => reader.add(text.slice(start, at[index + 1]))),
        ...reader.end(),
      ];
      expect([streamed(deltas, "thinking"), streamed(deltas, "text")]).toEqual([
        "a < b </thin k>",
        "<b>c</think>",
      ]);
    });
    fc.assert(property, { seed: 1 });
  });

  test.each([
    ["<think>Never closed", ""],
    ["<think>\n\n</think>\n\nFive", "Five"],
    ["The template opened it.\n</think>\n\nFive", "Five"],
    ["Write <think>this</think> first", "Write <think>this</think> first"],
    ["```\n</think>\n```", "```\n</think>\n```"],
    ["<thi", "<thi"],
  ])("%j leaves %j", async (text, answer) => {
    serve({ text });
    expect(textOf((await ask(LOCAL)).message)).toBe(answer);
  });
});

describe("a call's arguments", () => {
  const piece = (json: string, more = {}) =>
    chatChunk({ tool_calls: [{ index: 0, ...more, function: { name: "add", arguments: json } }] });

  test.each([
    [['{"a":1}', '{"a":1}'], '{"a":1}'],
    [['{"a"', ":1}", '{ "a": 1 }'], '{"a":1}'],
    [["{}", '{"a"', ":1}"], '{"a":1}'],
    [['{"a":1}', "{}"], '{"a":1}'],
    [["{}", "{}"], "{}"],
    [['{"a', '{"a":1', '{"a":1}'], '{"a":1}'],
    [['{"a":', '{"a":1}', "}"], '{"a":{"a":1}}'],
    [['{"a":"}{"}', '{"a":"}{"}'], '{"a":"}{"}'],
    [['{"a":1}', '{"a":2}'], '{"a":1}{"a":2}'],
  ])("streamed as %j are %s", async (pieces, json) => {
    serve({ events: [...pieces.map((each) => piece(each, { id: "c" })), STOP] });
    expect(namesAndArguments((await ask(LOCAL)).message)).toEqual([`add ${json}`]);
  });

  test.each([[['{"a":1}', '{"a":1}']], [["{}", '{"a":1}']]])(
    "with no id, %j are one call",
    async (pieces) => {
      serve({ events: [...pieces.map((each) => piece(each)), STOP] });
      expect(namesAndArguments((await ask(LOCAL)).message)).toEqual(['add {"a":1}']);
    },
  );
});

describe("a gateway's stream", () => {
  const usage = { prompt_tokens: 7, completion_tokens: 2 };
  const call = { id: "c", function: { name: "add", arguments: '{"a":1}' } };
  const whole = {
    choices: [{ delta: {}, message: { content: "Hi", tool_calls: [call] }, finish_reason: "stop" }],
  };

  test.each([
    [[chatChunk({ content: "Hi" }), { choices: [], usage }]],
    [[chatChunk({ content: "H" }), { ...chatChunk({ content: "i" }), usage }]],
  ])("may end in usage and no finish reason (%#)", async (events) => {
    serve({ events });
    expect(await ask(LOCAL)).toMatchObject({
      stopReason: "end",
      message: { parts: [{ text: "Hi" }] },
      usage: { inputTokens: 7 },
    });
  });

  test("that counts in every chunk is still cut off without one", async () => {
    serve({ events: ["H", "i"].map((content) => ({ ...chatChunk({ content }), usage })) });
    expect((await firstRetry(LOCAL)).reason).toContain("cut off");
  });

  test.each([
    ["alone", { events: [whole] }, true],
    [
      "after its pieces",
      { events: [chatChunk({ content: "Hi", tool_calls: [{ index: 0, ...call }] }), whole] },
      true,
    ],
    ["in a plain reply", { body: whole }, false],
  ])("may put the message beside an empty delta: %s", async (_, turn, stream) => {
    serve(turn);
    const { message } = await ask({ ...LOCAL, stream });
    expect([textOf(message), ...namesAndArguments(message)]).toEqual(["Hi", 'add {"a":1}']);
  });

  test("may count reasoning only in the total", async () => {
    serve({ events: [chatChunk({ content: "Hi" }), { ...STOP, usage: { ...usage, total_tokens: 109 } }] });
    expect((await ask(LOCAL)).usage.outputTokens).toBe(102);
  });
});

describe("a call written as text", () => {
  test.each([
    '{"name": "add", "arguments": {"a": 1}}',
    '{"name": "add", "parameters": {"a": 1}, "type": "function"}',
    '{"tool": "add", "args": "{}"}',
    '[{"type": "function", "function": {"name": "add", "arguments": "{}"}}]',
    '{"tool_calls": [{"name": "functions.add", "arguments": {}}]}',
    'I will add them.\n```json\n{\n  "name": "add",\n  "arguments": {"a": 1}\n}\n```\nOne moment.',
    'Calling it now: {"action": "add", "action_input": {"a": 1}}',
    'Let me check. {"name": "add", "arguments": {"a": 1}}',
    '{"name": "add", "arguments": {"a": ',
    "{'name': 'add', 'arguments': {'a': 1}}",
    'Sure.<tool_call>\n{"name": "add", "arguments": {}}\n</tool_call>',
    "<tool_call>add\n<arg_key>a</arg_key>",
    "<function=add><parameter=a>1</parameter></function>",
    '<invoke name="add">',
    '[TOOL_CALLS]add[ARGS]{"a": 1}',
    '<|python_tag|>{"name": "add"}',
    "functions.add:\n{}",
  ])("is found in %j", (text) => {
    expect(toolCalledIn(text, ["other", "add"])).toBe("add");
  });

  test.each([
    "Use add to add.",
    '{"name": "subtract", "arguments": {}}',
    '{"name": "add", "description": "Adds", "parameters": {}}',
    '{"name": "add", "price": 3}',
    'I sent {"name": "add", "arguments": {}} and got 5.',
    "Models write `<tool_call>` before a tool such as add.",
  ])("is not found in %j", (text) => {
    expect(toolCalledIn(text, ["add"])).toBeUndefined();
  });

  test("is an answer where the output schema asks for that shape", () => {
    const text = '{"tool": "add"}';
    expect(toolCalledIn(text, ["add"], { properties: { tool: {} } })).toBeUndefined();
    expect(toolCalledIn(text, ["add"], { properties: { sum: {} } })).toBe("add");
  });
});

describe("an overflow", () => {
  test.each([
    "Input is too long for requested model.",
    "Prompt exceeds max length",
    "The number of tokens to keep from the initial prompt is greater than the context length",
    "Please reduce the length of the messages or completion.",
    "request (3031 tokens) exceeds the available context size (2048 tokens), try increasing it",
    "Your request exceeded model token limit: 262144",
    "invalid params, context window exceeds limit",
    "prompt token count of 130000 exceeds the limit of 128000",
    "Prompt contains 40000 tokens, too large for model with 32768 maximum",
    "The decoder prompt (length 9000) is longer than the maximum model length of 8192.",
    "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 4096",
    "Range of input length should be [1, 30720]",
    "too many tokens: total number of tokens in the prompt cannot exceed 4081",
    "Context size has been exceeded.",
    "Trying to keep the first 5000 tokens when context the overflows.",
    "Invalid 'messages[3].content': string too long.",
  ])("is told by %j", async (error) => {
    serve({ status: 400, error }, { status: 500, error });
    expect([(await failureOf(LOCAL)).kind, (await failureOf(LOCAL)).kind]).toEqual([
      "context_overflow",
      "context_overflow",
    ]);
  });

  test.each([
    "max_tokens: 64000 exceeds the most output tokens, 8192",
    "Invalid 'tools[0].function.description': string too long.",
    "Invalid 'input[2].call_id': string too long.",
    "temperature must be less than 2 in this request",
  ])("is not %j", async (error) => {
    serve({ status: 400, error });
    expect((await failureOf(LOCAL)).kind).toBe("invalid_request");
  });

  test.each([
    [429, "Too many tokens, please wait before trying again."],
    [500, "context deadline exceeded"],
    [503, "The request took too long"],
  ])("is not HTTP %i %j", async (status, error) => {
    serve({ status, error });
    expect((await firstRetry(LOCAL)).reason).toBe(error);
  });
});

test.each([
  [{ message: "Rate limit reached. Please try again in 1.5s. See the docs." }, 1500],
  [{ message: "Please try again in 250ms." }, 250],
  [{ message: "Please try again in 1m2.5s." }, 62_500],
  [{ message: "Please retry after 20 seconds." }, 20_000],
  [{ message: "Wait 1 minute before retrying" }, 60_000],
  [{ message: "Busy", retry_after: 3 }, 3000],
  [{ message: "Busy", metadata: { retry_after_seconds: 4 } }, 4000],
  [{ message: "Busy", retryAfterMs: 40 }, 40],
])("the wait in %j is honoured", async (error, waitMs) => {
  serve({ status: 429, body: { error } });
  expect((await firstRetry(LOCAL)).waitMs).toBe(waitMs);
});
