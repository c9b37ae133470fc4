import fc from "fast-check";
import { expect, test } from "vitest";
import { historyRepairer, type Recipient } from "../../src/llm/history.ts";
import type { Message } from "../../src/llm/messages.ts";
import { textParts } from "../../src/llm/messages.ts";

const RECIPIENT: Recipient = {
  origin: { provider: "local", api: "chat", model: "m" },
  acceptsCallId: (id) => id !== "refused",
};

const id = fc.constantFrom("a", "b", "refused");
const text = fc.constantFrom("", "one", "two");
const call = id.map((id) => ({ type: "tool_call" as const, id, name: "add", arguments: "{}" }));
const message: fc.Arbitrary<Message> = fc.oneof(
  fc.record({ role: fc.constantFrom("user" as const, "system" as const), parts: text.map(textParts) }),
  fc.array(call, { maxLength: 2 }).map((parts): Message => ({ role: "assistant", parts })),
  fc.tuple(id, text).map(
    ([callId, text]): Message => ({
      role: "tool",
      callId,
      parts: textParts(text),
      tool: "add",
      isError: false,
    }),
  ),
);

test("a conversation that grows, shrinks or changes is repaired as if it were seen for the first time", () => {
  const change = fc.tuple(fc.constantFrom(0, 0, 0, 1, 3), fc.nat(), fc.array(message, { maxLength: 4 }));
  const property = fc.property(fc.array(change, { maxLength: 12 }), (changes) => {
    const repair = historyRepairer(RECIPIENT);
    let messages: Message[] = [];
    for (const [removed, at, added] of changes) {
      messages = [...messages.toSpliced(at % (messages.length + 1), removed), ...added];
      expect(repair(messages)).toEqual(historyRepairer(RECIPIENT)(messages));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("earlier turns are not repaired again", () => {
  const repair = historyRepairer(RECIPIENT);
  const reply = (text: string): Message => ({ role: "assistant", parts: [{ type: "text", text }] });
  const messages = [reply("one"), reply("two")];
  const [first] = repair(messages).turns;
  expect(repair([...messages, reply("three")]).turns[0]).toBe(first);
});
