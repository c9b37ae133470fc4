import { describe, expect, test } from "vitest";
import { textParts } from "../../src/llm/messages.ts";
import {
  ADD,
  ANTHROPIC,
  answered,
  ask,
  CHAT,
  failureOf,
  firstRetry,
  GEMINI,
  LOCAL,
  modelOf,
  QUESTION,
  RESPONSES,
} from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();
const OK = { text: "ok" };
const thinking = { enabled: true, effort: "low" };
const noticesOf = ({ events }) =>
  events.filter(({ type }) => type !== "text").map((event) => event.text ?? event.reason);
const CALLED = answered({
  role: "assistant",
  parts: [{ type: "tool_call", id: "c1", name: "add", arguments: '{"a":2}' }],
});

describe("a field that is refused by name is left out", () => {
  test.each([
    [LOCAL, {}, 400, "Unrecognized request argument supplied: stream_options", "stream_options"],
    [LOCAL, {}, 500, "stream_options is not allowed when streaming", "stream_options"],
    [LOCAL, { temperature: 0 }, 400, "Unsupported value: 'temperature' does not support 0", "temperature"],
    [LOCAL, { topP: 0.5 }, 500, "unexpected keyword argument 'top_p'", "top_p"],
    [LOCAL, { thinking }, 422, "property 'reasoning_effort' is unsupported", "reasoning_effort"],
    [LOCAL, {}, 400, '"auto" tool choice is not available', "tool_choice"],
    [RESPONSES, {}, 400, "Encrypted content is not supported with this model.", "include"],
    [RESPONSES, {}, 400, "Unknown parameter: 'store'.", "store"],
    [
      RESPONSES,
      { thinking },
      400,
      "Your organization must be verified to generate reasoning summaries.",
      "summary",
    ],
    [ANTHROPIC, {}, 400, "tools.0.cache_control: Extra inputs are not permitted", "cache_control"],
    [
      ANTHROPIC,
      { model: "claude-opus-5", thinking },
      400,
      "This model does not support the effort parameter.",
      "output_config",
    ],
    [ANTHROPIC, { model: "other", thinking }, 400, "thinking: Extra inputs are not permitted", "thinking"],
    [GEMINI, { thinking }, 400, "thinking_budget is not supported by this model.", "thinkingBudget"],
  ])("%#", async (base, change, status, error, field) => {
    const requests = serve({ status, error }, OK);
    const reply = await ask({ ...base, ...change }, { tools: [ADD] });
    expect(requests.map(({ body }) => JSON.stringify(body).includes(`"${field}"`))).toEqual([true, false]);
    expect(noticesOf(reply)).toEqual([expect.stringContaining(`so it is left out. It said: ${error}`)]);
  });

  test("also when the body points at it apart from the message", async () => {
    const detail = [
      {
        type: "extra_forbidden",
        loc: ["body", "stream_options"],
        msg: "Extra inputs are not permitted",
        input: {},
      },
    ];
    const requests = serve(
      { status: 422, body: { detail } },
      { status: 400, body: { error: { message: "Not with this model.", param: "temperature" } } },
      OK,
    );
    await ask({ ...LOCAL, temperature: 1, topP: 1 });
    expect(Object.keys(requests[2].body)).toEqual(["model", "top_p", "stream", "messages"]);
  });

  test.each([{ errors: ["stream_options is not allowed"] }, { details: [{ field: "stream_options" }] }])(
    "also when it is listed in %j",
    async (listed) => {
      const requests = serve({ status: 400, body: { message: "Invalid request", ...listed } }, OK);
      await ask(LOCAL);
      expect(requests[1].body).not.toHaveProperty("stream_options");
    },
  );

  test("but not when the name is only in the user's words, quoted back", async () => {
    const detail = [
      { loc: ["body", "model"], msg: "Unknown", input: "the temperature is too long a prompt" },
    ];
    const requests = serve({ status: 422, body: { detail } });
    expect(await failureOf({ ...LOCAL, temperature: 1 })).toMatchObject({
      kind: "invalid_request",
      detail: "Invalid request: model: Unknown",
    });
    expect(requests).toHaveLength(1);
  });

  test("and not when a failing server merely mentions it", async () => {
    serve({ status: 500, error: "The stream broke, and the GPU temperature is high" });
    expect((await firstRetry({ ...LOCAL, temperature: 1 })).waitMs).toBeGreaterThan(0);
  });
});

test("a cap on tokens is renamed, and never left out", async () => {
  const requests = serve({ status: 400, error: "Unsupported parameter: 'max_tokens'." }, OK, {
    status: 400,
    error: "max_tokens is too large: 9",
  });
  await ask({ ...LOCAL, maxTokens: 9 });
  expect(requests[1].body.max_completion_tokens).toBe(9);
  expect((await failureOf({ ...LOCAL, maxTokens: 9 })).kind).toBe("invalid_request");
  expect(requests).toHaveLength(3);
});

test("a server that refuses whatever is tried fails in its own words", async () => {
  const requests = serve(
    ...Array(9).fill({ status: 400, error: "Bad max_tokens or max_completion_tokens or content" }),
  );
  expect((await failureOf({ ...LOCAL, maxTokens: 9 }, { messages: CALLED, tools: [ADD] })).detail).toContain(
    "Bad max_tokens",
  );
  expect(requests.length).toBeLessThan(7);
});

describe("as llama-cpp-python", () => {
  const invalid = (loc: string, msg: string) => ({
    status: 500,
    error: `1 validation error:\n  {'type': 'x', 'loc': (${loc}), 'msg': ${msg}, 'input': None}`,
  });

  test("refuses null content", async () => {
    const requests = serve(
      invalid("'body', 'messages', 1, 'typed-dict', 'content'", "'Input should be a valid string'"),
      OK,
    );
    await ask(CHAT, { messages: CALLED, tools: [ADD] });
    expect(requests.map(({ body }) => body.messages[1].content)).toEqual([null, ""]);
  });

  test("takes a schema only as json_object", async () => {
    const requests = serve(
      invalid("'body', 'response_format', 'type'", `"Input should be 'text' or 'json_object'"`),
      OK,
    );
    await ask(LOCAL, { outputSchema: ADD.parameters });
    expect(requests[1].body.response_format).toEqual({ type: "json_object", schema: ADD.parameters });
  });

  test("refuses to stream beside tools", async () => {
    const requests = serve({ status: 500, error: "Automatic streaming tool choice is not supported" }, OK);
    await ask(LOCAL, { tools: [ADD] });
    expect(requests.map(({ body }) => [body.stream, body.tool_choice])).toEqual([
      [true, "auto"],
      [undefined, "auto"],
    ]);
  });

  test("ends every stream at once, which is met only once in a conversation", async () => {
    const requests = serve({ events: [] }, OK, OK);
    const model = await modelOf(LOCAL);
    const request = { messages: [QUESTION], tools: [ADD], signal: new AbortController().signal };
    for (let turn = 0; turn < 2; turn++) for await (const _ of model.stream(request));
    expect(requests.map(({ body }) => body.stream)).toEqual([true, undefined, undefined]);
  });

  test("ends a stream at once for an overflow, which a plain request then shows", async () => {
    serve({ events: [] }, { status: 400, error: "This model's maximum context length is 2048 tokens." });
    expect((await failureOf(LOCAL)).kind).toBe("context_overflow");
  });
});

test("an output mode that is refused with a 500 is not waited out", async () => {
  const requests = serve({ status: 500, error: "response_format is not implemented" }, OK);
  await ask(LOCAL, { outputSchema: ADD.parameters });
  expect(requests.map(({ body }) => "response_format" in body)).toEqual([true, false]);
});

describe("earlier calls in a request with no tools", () => {
  const messages = [...CALLED, QUESTION];
  const asText = /I called add with \{\\"a\\":2\}.*result 1/s;

  test.each([
    { ...LOCAL, model: "bedrock/amazon.nova-pro" },
    { ...ANTHROPIC, model: "us.anthropic.claude-sonnet-5" },
  ])("go to Bedrock as text: $model", async (settings) => {
    const requests = serve(OK);
    await ask(settings, { messages });
    expect(JSON.stringify(requests[0].body)).toMatch(asText);
  });

  test("go as text to any server that refuses them", async () => {
    const requests = serve({ status: 400, error: "The toolConfig field must be defined" }, OK);
    await ask(LOCAL, { messages });
    expect(requests.map(({ body }) => asText.test(JSON.stringify(body)))).toEqual([false, true]);
  });
});

describe("chat templates that need roles to alternate", () => {
  const messages = [QUESTION, ...CALLED, QUESTION, QUESTION];
  const roles = ["user", "assistant", "tool", "assistant", "user"];

  test.each(["mistral-small", "gemma-4-31b-it"])("%s", async (model) => {
    const requests = serve(OK);
    await ask({ ...LOCAL, model }, { messages, tools: [ADD] });
    expect(requests[0].body.messages.map(({ role }) => role)).toEqual(roles);
  });

  test("under another name, and with no system role", async () => {
    const requests = serve(
      { status: 500, error: "Conversation roles must alternate" },
      { status: 400, error: "System role not supported" },
      OK,
    );
    await ask(LOCAL, {
      messages: [{ role: "system", parts: textParts("Be brief") }, ...messages],
      tools: [ADD],
    });
    expect(requests[2].body.messages.map(({ role }) => role)).toEqual(roles);
    expect(requests[2].body.messages[0].content).toMatch(/^Be brief\n\nWhat/);
  });
});
