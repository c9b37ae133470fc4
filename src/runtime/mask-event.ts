import { isJsonObject, type Json } from "../base/json.ts";
import { type AssistantMessage, type AssistantPart, isSigned } from "../llm/messages.ts";
import type { RunEvent } from "../store/events.ts";
import type { Secrets } from "../values/secrets.ts";

/** Masks an event's free text. Values that a later step may need arrive already sealed. */
export function maskEvent(event: RunEvent, secrets: Secrets): RunEvent {
  const mask = (text: string | undefined): string | undefined => text && secrets.mask(text);
  switch (event.type) {
    case "run.finished":
      return { ...event, error: mask(event.error) };
    case "run.warning":
    case "conversation.notice":
      return { ...event, text: secrets.mask(event.text) };
    case "step.finished":
    case "step.retrying": {
      const { error, question } = event.result;
      const masked = {
        error: mask(error),
        question: question && { ...question, prompt: mask(question.prompt) },
      };
      return { ...event, result: { ...event.result, ...masked } };
    }
    case "call.answered":
      return { ...event, text: mask(event.text) };
    case "step.answered":
      return { ...event, reason: mask(event.reason) };
    case "conversation.turn":
      return { ...event, message: maskReply(event.message, secrets) };
    case "call.started":
      return { ...event, arguments: maskJson(event.arguments, secrets) };
    default:
      return event;
  }
}

/** Thinking that its provider has signed is kept untouched. */
function maskReply(message: AssistantMessage, secrets: Secrets): AssistantMessage {
  const parts = message.parts.map((part): AssistantPart => {
    if (part.type === "tool_call") return { ...part, arguments: secrets.mask(part.arguments) };
    return part.type === "thinking" && isSigned(part) ? part : { ...part, text: secrets.mask(part.text) };
  });
  return { ...message, parts };
}

export function maskJson(value: Json, secrets: Secrets): Json {
  if (typeof value === "string") return secrets.mask(value);
  if (Array.isArray(value)) return value.map((item) => maskJson(item, secrets));
  if (!isJsonObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, maskJson(item, secrets)]));
}
