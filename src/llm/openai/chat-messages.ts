import type OpenAI from "openai";
import type { JsonObject } from "../../values/json.ts";
import { nativeOf, type Prompt, type Target } from "../adapter.ts";
import type { AssistantTurn, Turn } from "../history.ts";
import { type ThinkingPart, textOf } from "../messages.ts";

type WireMessage = OpenAI.ChatCompletionMessageParam;

/** A turn is repaired for one model, and sent again with every later request. */
const serialised = new WeakMap<Turn, string>();

/** The request's `messages`, as JSON text. */
export function chatMessagesJson({ system, turns }: Prompt, target: Target): string {
  const pieces = system ? [JSON.stringify({ role: "system", content: system })] : [];
  for (const turn of turns) {
    let piece = serialised.get(turn);
    if (piece === undefined) {
      piece = JSON.stringify(messagesOf(turn, target)).slice(1, -1);
      serialised.set(turn, piece);
    }
    pieces.push(piece);
  }
  return `[${pieces.join(",")}]`;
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
  const thinking = turn.parts.find((part) => part.type === "thinking");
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
    content: text || null,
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
