import { expect, test } from "vitest";
import type { AssistantMessage, Message, ToolCallPart } from "../../src/llm/messages.ts";
import { textOf, textParts } from "../../src/llm/messages.ts";
import type { ModelSettings } from "../../src/llm/model.ts";
import { ANTHROPIC, answered, ask, CHAT, EVERY_API, GEMINI, LOCAL, QUESTION } from "./support/ask.ts";
import { useMockApi } from "./support/mock-api.ts";

const serve = useMockApi();

async function sent(settings: ModelSettings, messages: Message[]): Promise<Record<string, unknown>> {
  const requests = serve({ text: "ok" });
  await ask(settings, { messages });
  return requests[0]?.body ?? {};
}

const call = (id: string, change: Partial<ToolCallPart> = {}): ToolCallPart => ({
  type: "tool_call",
  id,
  name: "add",
  arguments: "{}",
  ...change,
});
const assistant = (...parts: AssistantMessage["parts"]): AssistantMessage => ({ role: "assistant", parts });
const result = (callId: string, text: string): Message => ({
  role: "tool",
  callId,
  tool: "add",
  parts: textParts(text),
  isError: false,
});

function idsIn(body: object): string[] {
  return [...JSON.stringify(body).matchAll(/"(?:id|tool_call_id|tool_use_id)":"([^"]*)"/g)].map(
    ([, id = ""]) => id,
  );
}

test.each(EVERY_API)("%s is not sent another model's thinking or signatures", async (api, settings) => {
  const native = { signature: "foreign", encrypted_content: "foreign", field: "reasoning", id: "foreign" };
  const message: AssistantMessage = {
    ...assistant({ type: "thinking", text: "foreign", native }, call("c1", { native })),
    origin: { provider: settings.provider, api, model: "another" },
  };
  const body = JSON.stringify(await sent(settings, answered(message)));
  expect(body).toContain("result 1");
  expect(body).not.toContain("foreign");
});

test("Gemini gets a stand-in signature for another model's call", async () => {
  expect((await sent(GEMINI, answered(assistant(call("c1"))))).contents).toContainEqual({
    role: "model",
    parts: [
      { functionCall: { name: "add", args: {} }, thoughtSignature: "skip_thought_signature_validator" },
    ],
  });
});

test("DeepSeek gets a reasoning field on another model's tool turn", async () => {
  const { messages } = await sent({ ...LOCAL, model: "deepseek-reasoner" }, answered(assistant(call("c1"))));
  expect(messages).toContainEqual(expect.objectContaining({ role: "assistant", reasoning_content: "" }));
});

test.each([
  [ANTHROPIC, "functions.add:0", /^[\w-]+$/],
  [CHAT, "x".repeat(41), /^.{1,40}$/],
  [{ ...LOCAL, model: "mistral-small" }, "call_1", /^[A-Za-z0-9]{9}$/],
])(
  "an id that would be refused is replaced in call and result, the same way each time (%#)",
  async (settings, id, valid) => {
    const messages = answered(assistant(call(id)));
    const ids = idsIn(await sent(settings, messages));
    expect(ids).toEqual([expect.stringMatching(valid), ids[0]]);
    expect(idsIn(await sent(settings, messages))).toEqual(ids);
  },
);

test("a compatible server gets its own odd id back", async () => {
  const origin = { provider: "local", api: "chat", model: LOCAL.model };
  const messages = answered({ ...assistant(call("functions.add:0")), origin });
  expect(idsIn(await sent(LOCAL, messages))).toEqual(["functions.add:0", "functions.add:0"]);
});

test("an id used in two turns is made unique", async () => {
  const turn = answered(assistant(call("c1")));
  const [first, firstResult, second, secondResult] = idsIn(await sent(ANTHROPIC, [...turn, ...turn]));
  expect([firstResult, secondResult]).toEqual([first, second]);
  expect(second).not.toBe(first);
});

test("every call is answered directly and in order, and nothing empty or invalid is sent", async () => {
  const { messages } = await sent(CHAT, [
    { role: "system", parts: textParts("One") },
    { role: "user", parts: textParts(" ") },
    QUESTION,
    assistant({ type: "text", text: "" }),
    assistant(
      { type: "text", text: "\n" },
      call("c1", { arguments: "[1]" }),
      call("c2", { name: "1.add" }),
      call("c3"),
    ),
    result("c3", "half \ud83e"),
    { role: "user", parts: textParts("Hurry") },
    result("c1", ""),
    result("gone", "7"),
    { role: "system", parts: textParts("Two") },
  ]);
  const names = ["add", "_1_add", "add"];
  expect(messages).toEqual([
    { role: "system", content: "One\n\nTwo" },
    { role: "user", content: textOf(QUESTION) },
    {
      role: "assistant",
      content: null,
      tool_calls: names.map((name, index) => ({
        id: `c${index + 1}`,
        type: "function",
        function: { name, arguments: "{}" },
      })),
    },
    { role: "tool", tool_call_id: "c1", content: "(no output)" },
    { role: "tool", tool_call_id: "c2", content: expect.stringContaining("no result") },
    { role: "tool", tool_call_id: "c3", content: "half \uFFFD" },
    { role: "user", content: "Hurry\n\nResult of an earlier call to add: 7" },
  ]);
});

test("Anthropic gets results ahead of the user's text, in one message", async () => {
  const { messages } = await sent(ANTHROPIC, [QUESTION, assistant(call("c1")), QUESTION, result("c1", "5")]);
  expect(messages).toMatchObject([
    {},
    {},
    { role: "user", content: [{ type: "tool_result" }, { type: "text" }] },
  ]);
});
