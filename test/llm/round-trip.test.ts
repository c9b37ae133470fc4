import { expect, test } from "vitest";
import { textOf, textParts } from "../../src/llm/messages.ts";
import type { ModelSettings } from "../../src/llm/model.ts";
import { ADD, ANTHROPIC, answered, ask, GEMINI, LOCAL, QUESTION, RESPONSES } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";
import { SIGNATURE } from "./support/wire/turn.ts";

const serve = useMockApi();
const { name, description, parameters } = ADD;

/** The request that follows a turn with thinking, text and two calls, both of which failed. */
async function secondRequest(settings: ModelSettings): Promise<Record<string, unknown> | undefined> {
  const calls = [
    { id: "c1", name: "add", arguments: { a: 2 } },
    { id: "c2", name: "now" },
  ];
  const requests = serve({ thinking: "Hm", text: "Wait", calls }, { text: "ok" });
  const { message } = await ask(settings);
  await ask(settings, {
    tools: [ADD],
    messages: [{ role: "system", parts: textParts("Be brief") }, ...answered(message, true)],
  });
  return requests[1]?.body;
}

test("Anthropic gets signed thinking, all results in one message, and four cache markers", async () => {
  const cache_control = { type: "ephemeral" };
  expect(await secondRequest(ANTHROPIC)).toEqual({
    model: ANTHROPIC.model,
    max_tokens: 16_000,
    stream: true,
    system: [{ type: "text", text: "Be brief", cache_control }],
    tools: [{ name, description, input_schema: parameters, cache_control }],
    messages: [
      { role: "user", content: [{ type: "text", text: textOf(QUESTION), cache_control }] },
      {
        role: "assistant",
        content: [
          { type: "thinking", thinking: "Hm", signature: SIGNATURE },
          { type: "text", text: "Wait" },
          { type: "tool_use", id: "c1", name: "add", input: { a: 2 } },
          { type: "tool_use", id: "c2", name: "now", input: {} },
        ],
      },
      {
        role: "user",
        content: [
          { type: "tool_result", tool_use_id: "c1", content: "result 1", is_error: true },
          { type: "tool_result", tool_use_id: "c2", content: "result 2", is_error: true, cache_control },
        ],
      },
    ],
  });
});

test("Chat Completions gets its reasoning, and a tool message for each call", async () => {
  expect((await secondRequest(LOCAL))?.messages).toEqual([
    { role: "system", content: "Be brief" },
    { role: "user", content: textOf(QUESTION) },
    {
      role: "assistant",
      content: "Wait",
      reasoning_content: "Hm",
      tool_calls: [
        { id: "c1", type: "function", function: { name: "add", arguments: '{"a":2}' } },
        { id: "c2", type: "function", function: { name: "now", arguments: "{}" } },
      ],
    },
    { role: "tool", tool_call_id: "c1", content: "result 1" },
    { role: "tool", tool_call_id: "c2", content: "result 2" },
  ]);
});

test("Responses gets its items in order, statelessly, paired by call_id", async () => {
  expect(await secondRequest(RESPONSES)).toEqual({
    model: RESPONSES.model,
    stream: true,
    store: false,
    include: ["reasoning.encrypted_content"],
    instructions: "Be brief",
    tools: [{ type: "function", ...ADD, strict: false }],
    input: [
      { role: "user", content: textOf(QUESTION) },
      { type: "reasoning", summary: [{ type: "summary_text", text: "Hm" }], encrypted_content: SIGNATURE },
      { role: "assistant", content: "Wait" },
      { type: "function_call", call_id: "c1", name: "add", arguments: '{"a":2}' },
      { type: "function_call", call_id: "c2", name: "now", arguments: "{}" },
      { type: "function_call_output", call_id: "c1", output: "result 1" },
      { type: "function_call_output", call_id: "c2", output: "result 2" },
    ],
  });
});

test("Gemini gets the signature on the first call, and no made-up ids", async () => {
  const body = await secondRequest(GEMINI);
  expect(body?.systemInstruction).toMatchObject({ parts: [{ text: "Be brief" }] });
  expect(body?.tools).toEqual([
    { functionDeclarations: [{ name, description, parametersJsonSchema: parameters }] },
  ]);
  expect(body?.contents).toEqual([
    { role: "user", parts: [{ text: textOf(QUESTION) }] },
    {
      role: "model",
      parts: [
        { text: "Hm", thought: true },
        { text: "Wait" },
        { functionCall: { name: "add", args: { a: 2 } }, thoughtSignature: SIGNATURE },
        { functionCall: { name: "now", args: {} } },
      ],
    },
    {
      role: "user",
      parts: [
        { functionResponse: { name: "add", response: { error: "result 1" } } },
        { functionResponse: { name: "now", response: { error: "result 2" } } },
      ],
    },
  ]);
});
