import { createHash } from "node:crypto";
import { keepEnds } from "../base/display-text.ts";
import { jsonToText } from "../base/json.ts";
import { callsOf, textOf } from "../llm/messages.ts";
import type { Entry } from "../store/events.ts";
import { TextSearch } from "../store/sql/text-search.ts";
import type { CallItem, ConversationItem, MessageItem, NoticeItem, TurnItem } from "./rest.ts";

const SHOWN_BYTES = 4000;

type EntryOf<Type> = Extract<Entry, { type: Type }>;

function begun(id: number, at: number): Pick<ConversationItem, "id" | "startedAt" | "cut" | "fingerprint"> {
  return { id, startedAt: new Date(at).toISOString(), cut: false, fingerprint: null };
}

export function messageItem(id: number, { at, message }: EntryOf<"conversation.message">): MessageItem {
  const text = message.role === "assistant" ? textOf(message) : message.text;
  return { ...begun(id, at), kind: "message", role: message.role, text };
}

export function noticeItem(id: number, at: number, text: string): NoticeItem {
  return { ...begun(id, at), kind: "notice", text };
}

/** `model` is the conversation's first, for a turn that does not name its own. */
export function turnItem(
  id: number,
  turn: EntryOf<"conversation.turn">,
  number: number,
  model: string,
): TurnItem {
  const { at, message, stopReason, usage, durationMs } = turn;
  return {
    ...begun(id, at - durationMs),
    kind: "turn",
    number,
    model: message.origin?.model ?? model,
    text: textOf(message),
    thinking: message.parts.map((part) => (part.type === "thinking" ? part.text : "")).join(""),
    callIds: callsOf(message).map((call) => call.id),
    stopReason,
    usage,
    durationMs,
  };
}

export function callItem(id: number, call: EntryOf<"call.started">, turn: number): CallItem {
  return {
    ...begun(id, call.at),
    kind: "call",
    callId: call.callId,
    turn,
    tool: call.tool,
    arguments: call.arguments,
    status: "running",
    result: null,
    childRunId: null,
    usage: null,
    durationMs: null,
    decision: null,
  };
}

/** The item with its long texts cut, so that the size of a conversation depends on its length alone. */
export function shortened(item: ConversationItem): ConversationItem {
  const cut = (text: string): string => keepEnds(text, SHOWN_BYTES, (bytes) => `\n… ${bytes} more bytes …\n`);
  if (item.kind === "call") {
    const whole = jsonToText(item.arguments);
    const [given, result] = [cut(whole), item.result && cut(item.result)];
    if (given === whole && result === item.result) return item;
    const fingerprint = hashOfCut([whole, given], [item.result, result]);
    return { ...item, cut: true, fingerprint, result, arguments: given === whole ? item.arguments : given };
  }
  const text = cut(item.text);
  const fingerprint = hashOfCut([item.text, text]);
  if (item.kind !== "turn") return { ...item, text, fingerprint, cut: text !== item.text };
  const thinking = cut(item.thinking);
  return { ...item, text, thinking, fingerprint, cut: text !== item.text || thinking !== item.thinking };
}

function hashOfCut(...texts: (readonly [whole: string | null, shown: string | null])[]): string | null {
  const wholes = texts.filter(([whole, shown]) => whole !== shown).map(([whole]) => whole);
  return wholes.length === 0 ? null : createHash("sha256").update(JSON.stringify(wholes)).digest("base64url");
}

/** Whether the text is anywhere in the item, ignoring case. */
export function mentions(item: ConversationItem, text: string): boolean {
  const parts =
    item.kind === "call"
      ? [item.tool, item.arguments, item.result]
      : [item.text, item.kind === "turn" ? item.thinking : null];
  return new TextSearch(text).matches(parts);
}
