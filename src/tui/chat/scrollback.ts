import type { ChatItem, ChatNotice, ChatQuestion, ChatView } from "../../author/chat-types.ts";
import { type Block, hangingIndent, type Look, narrowed, spaced } from "../terminal/text.ts";
import { drawCall } from "./draw/call.ts";
import { drawItem, drawNotice, drawReply, drawRequest } from "./draw/item.ts";
import { drawMarkdown, settledLength } from "./draw/markdown.ts";

/** Decides what goes to the scrollback and when, so that only unfinished work is ever redrawn. */
export class Scrollback {
  readonly blocks: Block[] = [];
  /** How many of the chat's items are in `blocks`. */
  settled = 0;
  /** The reply that is being written, and the start of it that is in `blocks`. */
  #reply = { seen: "", printed: "" };
  #asked: ChatQuestion | undefined;
  readonly #askedCalls = new Set<string>();
  #endsWithCall = false;

  /** Consecutive calls stand together; anything else has a blank line above it. */
  get gapBeforeCall(): string[] {
    return this.#endsWithCall ? [] : [""];
  }

  add(block: Block): void {
    this.blocks.push((look) => spaced(block(look)));
    this.#endsWithCall = false;
  }

  say(level: ChatNotice["level"], text: string): void {
    this.add((look) => drawNotice({ level, text }, look));
  }

  startChat(): void {
    this.settled = 0;
    this.#reply = { seen: "", printed: "" };
    this.#askedCalls.clear();
  }

  follow({ items, streaming, question }: ChatView): void {
    for (let item = items[this.settled]; item?.done; item = items[++this.settled]) this.#addItem(item);
    if (streaming && this.settled === items.length) this.#addSettledPart(streaming.text.trimStart());
    if (question && question !== this.#asked) this.#addQuestion(question);
    this.#asked = question;
  }

  drawUnsettledReply(look: Look): string[] {
    const { seen, printed } = this.#reply;
    return spaced(drawReply(seen.slice(printed.length), look, printed === ""));
  }

  #addItem(item: ChatItem): void {
    if (item.kind === "thinking") return;
    // A reply that was cut off never becomes an item. What was read of it stays on the screen.
    this.#endReply(item.kind === "assistant" ? item.text.trimStart() : this.#reply.seen);
    if (item.kind === "call") {
      const wasAsked = this.#askedCalls.delete(item.callId);
      const gap = wasAsked && item.tool === "ask_user" ? [] : this.gapBeforeCall;
      this.blocks.push((look) => [...gap, ...drawCall(item, look, { wasAsked })]);
      this.#endsWithCall = !item.saved && !item.run;
    } else if (item.kind !== "assistant") this.add((look) => drawItem(item, look, false));
  }

  #endReply(text: string): void {
    const printed = this.#reply.printed.trimEnd();
    const from = text.startsWith(printed) ? printed.length : 0;
    this.#addReply(text.slice(from), from === 0);
    this.#reply = { seen: "", printed: "" };
  }

  #addSettledPart(seen: string): void {
    // A request that is tried again starts its reply afresh.
    const printed = seen.startsWith(this.#reply.printed) ? this.#reply.printed : "";
    const rest = seen.slice(printed.length);
    const part = rest.slice(0, settledLength(rest));
    this.#addReply(part, printed === "");
    this.#reply = { seen, printed: printed + part };
  }

  #addReply(text: string, isStart: boolean): void {
    if (text.trim() !== "") this.add((look) => drawReply(text, look, isStart));
  }

  #addQuestion(question: ChatQuestion): void {
    this.#askedCalls.add(question.callId);
    if (question.kind === "ask_user") {
      this.add((look) =>
        hangingIndent(look.style.paint("yellow", "? "), drawMarkdown(question.question, narrowed(look, 2))),
      );
      return;
    }
    this.add((look) => drawRequest(question, look));
  }
}
