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
    ["<think>One</think>\n<think>Two</think> Five", "Five"],
    ["Close it with:\n</think>\nThat is all.", "Close it with:\n</think>\nThat is all."],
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

  test.each([[['{"a":1}', '{"a": 1}']], [["{}", '{"a":1}']]])(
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

  test.each([[["H"]], [["H", "i"]], [["H", ""]]])(
    "that counts in each of %j is cut off without its end marker",
    async (pieces) => {
      serve({ events: pieces.map((content) => ({ ...chatChunk({ content }), usage })), cut: "close" });
      expect((await firstRetry(LOCAL)).reason).toContain("cut off");
    },
  );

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
    "<|tool_call>call:add{a:1}<tool_call|>",
    "<function=add><parameter=a>1</parameter></function>",
    '<invoke name="add">',
    '[TOOL_CALLS]add[ARGS]{"a": 1}',
    '<|python_tag|>{"name": "add"}',
    "functions.add:\n{}",
    '{"name": "add", "arguments": {"a": 1}, "reason": "needed"}',
    '{"tool": "add", "a": 1}',
    '{"add": {"a": 1}}',
    '{"functionCall": {"name": "add", "args": {"a": 1}}}',
    '<TOOLCALL>[{"name": "add", "arguments": {"a": 1}}]</TOOLCALL>',
    'I will call `{"name": "add", "arguments": {"a": 1}}` now',
    `<tool_call>{"arguments": {"a": "${"1".repeat(300)}",}, "name": "add"}</tool_call>`,
    "[add(a=1, b=2)]",
    'add{"a": 1}',
    "<add><a>1</a></add>",
    'Action: add\nAction Input: {"a": 1}',
  ])("is found in %j", (text) => {
    expect(toolCalledIn(text, [{ ...ADD, name: "other" }, ADD])).toBe("add");
  });

  test.each([
    "Use add to add.",
    '{"name": "subtract", "arguments": {}}',
    '{"name": "add", "description": "Adds", "parameters": {}}',
    '{"name": "add", "price": 3}',
    '{"action": "add"}',
    '[{"name": "add", "type": "dag"}]',
    '{"add": {"sum": 5}}',
    "Calls go in <tool_call> tags. Now add the rest.",
    "Models write `<tool_call>` before a tool such as add.",
  ])("is not found in %j", (text) => {
    expect(toolCalledIn(text, [ADD])).toBeUndefined();
  });

  const call = '{"name": "add", "arguments": {"a": 1}}';

  test("is an answer where the output schema asks for that shape", () => {
    expect(
      toolCalledIn(call, [ADD], { answerSchema: { properties: { name: {}, arguments: {} } } }),
    ).toBeUndefined();
    expect(toolCalledIn(call, [ADD], { answerSchema: { properties: { name: {} } } })).toBe("add");
  });

  test("may be quoted in an answer once it has been made", () => {
    const madeCalls = [{ name: "add", arguments: '{"a":1}' }];
    expect(toolCalledIn(`It is 1. I used ${call}`, [ADD], { madeCalls })).toBeUndefined();
    expect(toolCalledIn(call, [ADD], { madeCalls })).toBe("add");
    expect(toolCalledIn(`Next: ${call.replace("1", "2")}`, [ADD], { madeCalls })).toBe("add");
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
    "Cannot truncate prompt with n_keep (5000) >= n_ctx (4096)",
    "max_tokens must be at least 1, got -186.",
    "Total tokens of image and text exceed max message tokens.",
    "The messages and tool schemas are greater than the context length",
    "Input for model name foo is too long: 9000 tokens, limit 8192",
    "Out of context: prompt has 9000 tokens > 8192 maximum",
    "This model supports at most 8192 tokens, but you sent 9000",
    "Trying to keep the first 5000 tokens when context the overflows.",
  ])("is told by %j", async (error) => {
    serve({ status: 400, error }, { status: 500, error });
    expect([(await failureOf(LOCAL)).kind, (await failureOf(LOCAL)).kind]).toEqual([
      "context_overflow",
      "context_overflow",
    ]);
  });

  test.each([
    "Invalid 'messages[3].content': string too long.",
    "Current length is 9000 while limit is 8192",
  ])("is told by a 400 with %j", async (error) => {
    serve({ status: 400, error });
    expect((await failureOf(LOCAL)).kind).toBe("context_overflow");
  });

  test.each([
    "max_tokens: 64000 exceeds the most output tokens, 8192",
    "Invalid 'tools[0].function.description': string too long.",
    "Invalid 'input[2].call_id': string too long.",
    "temperature must be less than 2 in this request",
    "Request contains more than the allowed fields: seed",
  ])("is not %j", async (error) => {
    serve({ status: 400, error });
    expect((await failureOf(LOCAL)).kind).toBe("invalid_request");
  });

  test.each([
    [429, "Too many tokens, please wait before trying again."],
    [500, "context deadline exceeded"],
    [503, "server busy, please try again. maximum pending requests exceeded"],
    [503, '{"message":"The model is overloaded."}'],
    [503, "The request limit was exceeded"],
    [500, "Max retries exceeded with url: /prompt"],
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
  [{ message: "Retry after 3" }, 3000],
  [{ message: "The limit resets in: 3s" }, 3000],
  [{ message: "Busy", retry_after: 3 }, 3000],
  [{ message: "Busy", metadata: { retry_after_seconds: 4 } }, 4000],
  [{ message: "Busy", retryAfterMs: 40 }, 40],
])("the wait in %j is honoured", async (error, waitMs) => {
  serve({ status: 429, body: { error } });
  expect((await firstRetry(LOCAL)).waitMs).toBe(waitMs);
});
