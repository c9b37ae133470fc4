import type OpenAI from "openai";
import type { JsonObject } from "../../base/json.ts";
import { nativeOf, type Prompt, type Target } from "../adapter.ts";
import type { AssistantTurn, Turn } from "../history.ts";
import { type ThinkingPart, textOf } from "../messages.ts";

type WireMessage = OpenAI.ChatCompletionMessageParam;

/** A turn is repaired for one model, and sent again with every later request. */
const converted = new WeakMap<Turn, WireMessage[]>();

export function chatMessages({ system, turns }: Prompt, target: Target): WireMessage[] {
  const messages: WireMessage[] = system ? [{ role: "system", content: system }] : [];
  for (const turn of turns) {
    const ofTurn = converted.get(turn) ?? messagesOf(turn, target);
    converted.set(turn, ofTurn);
    for (const message of ofTurn) append(messages, message);
  }
  return messages;
}

/** Mistral's and Gemma's chat templates refuse two messages of one role in a row, so those are joined. */
function append(messages: WireMessage[], message: WireMessage): void {
  const last = messages.at(-1);
  const isSameRole = last?.role === message.role && message.role !== "tool";
  if (isSameRole && typeof last.content === "string" && !Array.isArray(message.content)) {
    const content = [last.content.trimEnd(), message.content].filter(Boolean).join("\n\n");
    messages[messages.length - 1] = { ...message, content } as WireMessage;
  } else {
    messages.push(message);
  }
}

function messagesOf(turn: Turn, target: Target): WireMessage[] {
  if (turn.role === "user") return [{ role: "user", content: turn.text }];
  return [
    assistantMessage(turn, target),
    ...turn.results.map(
      ({ call, text }): WireMessage => ({ role: "tool", tool_call_id: call.id, content: text }),
    ),
  ];
}

function assistantMessage(turn: AssistantTurn, { settings, endpoint }: Target): WireMessage {
  const text = textOf(turn);
  const thinking = turn.parts.find(
    (part): part is ThinkingPart => part.type === "thinking" && part.native !== undefined,
  );
  const calls = turn.results.map(({ call }) => ({
    ...nativeOf(call),
    id: call.id,
    type: "function" as const,
    function: { name: call.name, arguments: call.arguments },
  }));
  // DeepSeek wants the field on every tool turn, even one that another model wrote.
  const needsReasoning =
    calls.length > 0 && /deepseek/i.test(settings.model) && endpoint.provider !== "openrouter";
  return {
    role: "assistant",
    // llama-cpp-python refuses null, and some hosted services refuse an empty text.
    content: text || (endpoint.provider === "local" ? "" : null),
    ...(calls.length > 0 && { tool_calls: calls }),
    ...(thinking ? thinkingFields(thinking, text) : needsReasoning && { reasoning_content: "" }),
  };
}

/** Thinking goes back in the field that it came in. */
function thinkingFields(thinking: ThinkingPart, text: string): JsonObject {
  const { field, ...signed } = nativeOf(thinking);
  if (typeof field !== "string" || "reasoning_details" in signed) return signed;
  if (field !== "content") return { ...signed, [field]: thinking.text };
  const thought = { type: "thinking", thinking: [{ type: "text", text: thinking.text }] };
  return { ...signed, content: text ? [thought, { type: "text", text }] : [thought] };
}
