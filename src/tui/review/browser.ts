import { UserError } from "../../base/user-error.ts";
import type { History } from "../../history/history.ts";
import { fitPlain, type Look, wrapPlain } from "../chat/draw/text.ts";
import { Editor } from "../chat/input/editor.ts";
import type { Key } from "../chat/input/keys.ts";
import { drawHints, drawPrompt, drawTrail } from "./chrome.ts";
import { DocumentPage } from "./document-page.ts";
import { helpDocument } from "./help.ts";
import type { BeginSearch, Drawing, Outcome, Page } from "./page.ts";

const BACK_KEYS = ["escape", "left", "backspace", "h"];
const MESSAGE_LINES = 3;
const BLANK: Drawing = { lines: [], place: "", hints: [] };

/** A stack of pages, with the line that `/` opens. It knows nothing of the terminal, and does one thing at a time. */
export class Browser {
  isClosed = false;
  readonly #first: Page;
  readonly #above: Page[];
  readonly #help = new DocumentPage("keys", helpDocument);
  #editor: Editor | undefined;
  #message = "";

  constructor(first: Page, ...above: Page[]) {
    this.#first = first;
    this.#above = above;
  }

  get page(): Page {
    return this.#above.at(-1) ?? this.#first;
  }

  /** Text is to come a character at a time, since each may be a command. */
  async press(key: Key, beginSearch: BeginSearch): Promise<void> {
    this.#message = "";
    const outcome = await this.#guarded(() =>
      this.#editor ? this.#edit(this.#editor, key, beginSearch) : this.#command(key, beginSearch),
    );
    if (typeof outcome === "string") this.#message = outcome;
    else if (outcome) this.#above.push(outcome);
  }

  async refresh(history: History): Promise<void> {
    // A run whose process dies writes no end of its own.
    await this.#guarded(() => history.settleLost().then(() => this.page.refresh()));
  }

  async draw(look: Look, height: number): Promise<string[]> {
    const { style, width } = look;
    const { page } = this;
    const help = this.#editor ? (page.prompt.help ?? "") : "";
    const remarks = this.#message
      ? wrapPlain(this.#message, width)
          .slice(0, MESSAGE_LINES)
          .map((line) => style.paint("yellow", line))
      : [help ? style.paint("dim", fitPlain(help, width)) : style.paint("dim", "─".repeat(width))];
    const room = Math.max(1, height - 2 - remarks.length);
    const { lines, place, hints } = (await this.#guarded(() => page.draw(look, room))) ?? BLANK;
    const foot = this.#editor
      ? drawPrompt(page.prompt.label, this.#editor, look)
      : drawHints(hints, page === this.#first ? "q quit" : "esc back", look);
    return [
      drawTrail(
        [this.#first, ...this.#above].map(({ title }) => title),
        place,
        look,
      ),
      ...Array.from({ length: room }, (_, row) => lines[row] ?? ""),
      ...remarks,
      foot,
    ].slice(0, height);
  }

  async #command(key: Key, beginSearch: BeginSearch): Promise<Outcome> {
    const name = key.name === "text" ? (key.text ?? "") : key.name;
    // Esc and a key that follows it closely arrive as one.
    const next = /^alt\+(.|enter|tab)$/u.exec(name)?.[1];
    if (next !== undefined) {
      await this.#command({ name: "escape" }, beginSearch);
      return this.#command({ name: next }, beginSearch);
    }
    if (name === "q") this.isClosed = true;
    else if (BACK_KEYS.includes(name) || (name === "?" && this.page === this.#help)) {
      if (this.#above.pop()) await this.page.refresh();
    } else if (name === "?") return this.#help;
    else if (name === "/") {
      this.#editor = new Editor();
      this.#editor.set(this.page.prompt.text);
    } else return this.page.press(name, beginSearch);
    return undefined;
  }

  /** A line that is refused stays open, to be put right. */
  async #edit(editor: Editor, key: Key, beginSearch: BeginSearch): Promise<Outcome> {
    const outcome = key.name === "enter" ? await this.page.submit(editor.value, beginSearch) : undefined;
    if (key.name === "enter" || key.name === "escape") this.#editor = undefined;
    else if (key.name === "paste")
      editor.press({ name: "text", text: (key.text ?? "").trim().replace(/\s/g, " ").slice(0, 500) });
    else if (!["ctrl+j", "alt+enter", "shift+enter"].includes(key.name)) editor.press(key);
    return outcome;
  }

  /** A bad filter, a deleted run or a busy store is told, and the browsing goes on. */
  async #guarded<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.#message = error.message;
      return undefined;
    }
  }
}
