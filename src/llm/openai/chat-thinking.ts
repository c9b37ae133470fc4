import { isJsonObject, type JsonObject } from "../../base/json.ts";
import type { ThinkingPart } from "../messages.ts";
import type { WireContent, WireMessage } from "./chat-wire.ts";

/** Gathers thinking from the fields that vendors use for it, and notes how it has to go back. */
export class ThinkingCollector {
  #text = "";
  readonly #native: JsonObject = {};
  readonly #details: JsonObject[] = [];

  /** Returns the text that `message` adds. */
  add(message: WireMessage): string {
    for (const detail of message.reasoning_details ?? []) if (isJsonObject(detail)) this.#addDetail(detail);
    if (isJsonObject(message.extra_content)) this.#native.extra_content = message.extra_content;
    const fields = {
      reasoning_content: message.reasoning_content,
      reasoning: message.reasoning,
      content: typeof message.content === "string" ? "" : contentText(message.content?.flatMap(thoughtsIn)),
    };
    // Some servers send the same text under two names.
    const [field, text] = Object.entries(fields).find(([, value]) => value) ?? [];
    if (!field || !text) return "";
    this.#native.field = field;
    this.#text += text;
    return text;
  }

  parts(): ThinkingPart[] {
    const native = { ...this.#native, ...(this.#details.length > 0 && { reasoning_details: this.#details }) };
    return Object.keys(native).length > 0 ? [{ type: "thinking", text: this.#text, native }] : [];
  }

  /** OpenRouter streams one block as many pieces, with the signature on the last. Encrypted blocks come whole. */
  #addDetail(piece: JsonObject): void {
    const last = this.#details.at(-1);
    const key = piece.type === "reasoning.summary" ? "summary" : "text";
    const isSameBlock = last !== undefined && last.type === piece.type && last.index === piece.index;
    if (!isSameBlock || piece.type === "reasoning.encrypted" || (last.signature && piece[key])) {
      this.#details.push({ ...piece });
      return;
    }
    const joined = `${last[key] ?? ""}${piece[key] ?? ""}`;
    for (const [name, value] of Object.entries(piece)) last[name] ||= value;
    last[key] = joined;
  }
}

/** The text of `content`, which Mistral sends as an array of parts. */
export function contentText(content: WireMessage["content"]): string {
  if (typeof content === "string") return content;
  return (content ?? []).map((part) => (part.type === "text" ? (part.text ?? "") : "")).join("");
}

function thoughtsIn({ thinking }: WireContent): readonly WireContent[] {
  return typeof thinking === "string" ? [{ type: "text", text: thinking }] : (thinking ?? []);
}
