import type { Delta } from "./adapter.ts";
import type { AssistantPart } from "./messages.ts";

const OPEN = "<think>";
const CLOSE = "</think>";

/** Tells a leading `<think>` block from the text after it, as a reply arrives in pieces of any size. */
export class ThinkTagReader {
  #state: "start" | "thinking" | "after" | "text" = "start";
  /** What may be the beginning of a tag. */
  #held = "";

  add(piece: string): Delta[] {
    const text = this.#held + piece;
    this.#held = "";
    if (this.#state === "text") return [{ type: "text", delta: text }];
    if (this.#state === "thinking") return this.#think(text);
    const start = text.trimStart();
    if (start.startsWith(OPEN)) return this.#goOn("thinking", start.slice(OPEN.length));
    if (!OPEN.startsWith(start)) return this.#goOn("text", this.#state === "after" ? start : text);
    this.#held = text;
    return [];
  }

  end(): Delta[] {
    const delta = this.#state === "after" ? this.#held.trimStart() : this.#held;
    return [{ type: this.#state === "thinking" ? "thinking" : "text", delta }];
  }

  #think(text: string): Delta[] {
    const close = text.indexOf(CLOSE);
    if (close >= 0) {
      const thought: Delta = { type: "thinking", delta: text.slice(0, close) };
      return [thought, ...this.#goOn("after", text.slice(close + CLOSE.length))];
    }
    const bracket = text.lastIndexOf("<");
    if (bracket >= 0 && CLOSE.startsWith(text.slice(bracket))) this.#held = text.slice(bracket);
    return [{ type: "thinking", delta: text.slice(0, text.length - this.#held.length) }];
  }

  #goOn(state: "thinking" | "after" | "text", rest: string): Delta[] {
    this.#state = state;
    return this.add(rest);
  }
}

/** The parts of a whole reply, with a leading `<think>` block as thinking. */
export function splitThinkTags(parts: readonly AssistantPart[]): readonly AssistantPart[] {
  const at = parts.findIndex((part) => part.type === "text" && part.text.trim() !== "");
  const first = parts[at];
  if (first?.type !== "text") return parts;
  if (!first.text.trimStart().startsWith(OPEN)) return parts;
  const reader = new ThinkTagReader();
  const deltas = [...reader.add(first.text), ...reader.end()];
  const joined = (kind: Delta["type"]): string =>
    deltas.map(({ type, delta }) => (type === kind ? delta : "")).join("");
  const [thinking, text] = [joined("thinking").trim(), joined("text")];
  const split: AssistantPart[] = [
    ...(thinking ? [{ type: "thinking" as const, text: thinking }] : []),
    ...(text || first.native ? [{ ...first, text }] : []),
  ];
  return parts.toSpliced(at, 1, ...split);
}
