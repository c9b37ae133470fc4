import stringWidth from "string-width";
import { UserError } from "../../base/user-error.ts";
import type { History } from "../../history/history.ts";
import { fit } from "../format.ts";
import { Editor } from "../terminal/editor.ts";
import type { Keypress } from "../terminal/keys.ts";
import { fitPlain, type Look, padded, wrapPlain } from "../terminal/text.ts";
import { DocumentPage, type Section } from "./document-page.ts";
import type { BeginSearch, BrowserPage, Drawing, KeyResult } from "./page.ts";

const BACK_KEYS = ["escape", "left", "backspace", "h"];
const MESSAGE_LINES = 3;
const BLANK: Drawing = { lines: [], position: "", hints: [] };
const STEP = " › ";
const DOT = " · ";

const KEYS: Readonly<Record<string, readonly (readonly [keys: string, meaning: string])[]>> = {
  Everywhere: [
    ["↑ ↓ j k", "Move"],
    ["pgup pgdn", "Move a page; also b and space"],
    ["g G", "Go to the top or the end. At the end, follow what is new"],
    ["enter →", "Open"],
    ["esc ←", "Go back, or stop a search"],
    ["/ n N", "Find text, then its next or previous match"],
    ["q", "Quit"],
  ],
  Runs: [
    ["/", "Filter, as in: timed out dag:nightly tool:search last:12h"],
    [
      "",
      'Also status:, from:, to:, labels:, queue: and trigger:, which is "chat" for chats and "call" for MCP calls',
    ],
    ["s", "Only failed, unfinished or succeeded runs, in turn"],
    ["t", "Only the last hour, day or week, in turn"],
    ["d", "Only the selected run's DAG"],
    ["a", "Include child runs"],
    ["c", "Clear the filter"],
  ],
  "A run": [
    ["enter", "A step's logs, a conversation's tools, a turn, a call or a child run"],
    ["$", "Put the costliest turns and calls first"],
    ["e", "Go to the next failure"],
    ["tab", "Go to the next conversation"],
    ["l", "Go straight to the logs of a call or a child run"],
    ["i", "Details, parameters and outputs"],
    ["s", "Calls, failures and times by tool"],
    ["p", "Open the parent run"],
  ],
  Logs: [
    ["tab", "Switch between stdout and stderr"],
    ["[ ]", "The earlier or the later attempt"],
  ],
};

/** A stack of pages, with the line that `/` opens. It knows nothing of the terminal, and does one thing at a time. */
export class Browser {
  isClosed = false;
  readonly #first: BrowserPage;
  readonly #above: BrowserPage[];
  readonly #help = new DocumentPage("keys", helpDocument);
  #editor: Editor | undefined;
  #message = "";

  constructor(first: BrowserPage, ...above: BrowserPage[]) {
    this.#first = first;
    this.#above = above;
  }

  get page(): BrowserPage {
    return this.#above.at(-1) ?? this.#first;
  }

  /** Typed text must be passed a character at a time, since each may be a command. */
  async press(key: Keypress, beginSearch: BeginSearch): Promise<void> {
    this.#message = "";
    const result = await this.#guarded(() =>
      this.#editor ? this.#edit(this.#editor, key, beginSearch) : this.#command(key, beginSearch),
    );
    if (typeof result === "string") this.#message = result;
    else if (result) this.#above.push(result);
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
    const { lines, position, hints } = (await this.#guarded(() => page.draw(look, room))) ?? BLANK;
    const foot = this.#editor
      ? drawPrompt(page.prompt.label, this.#editor, look)
      : drawHints(hints, page === this.#first ? "q quit" : "esc back", look);
    return [
      drawTrail(
        [this.#first, ...this.#above].map(({ title }) => title),
        position,
        look,
      ),
      ...Array.from({ length: room }, (_, row) => lines[row] ?? ""),
      ...remarks,
      foot,
    ].slice(0, height);
  }

  async #command(key: Keypress, beginSearch: BeginSearch): Promise<KeyResult> {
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
  async #edit(editor: Editor, key: Keypress, beginSearch: BeginSearch): Promise<KeyResult> {
    const result = key.name === "enter" ? await this.page.submit(editor.value, beginSearch) : undefined;
    if (key.name === "enter" || key.name === "escape") this.#editor = undefined;
    else if (key.name === "paste")
      editor.press({ name: "text", text: (key.text ?? "").trim().replace(/\s/g, " ").slice(0, 500) });
    else if (!["ctrl+j", "alt+enter", "shift+enter"].includes(key.name)) editor.press(key);
    return result;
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

/** The titles of the open pages, of which a narrow screen keeps the last, and the position in the top one. */
function drawTrail(titles: readonly string[], position: string, { style, width }: Look): string {
  const room = width - (position === "" ? 0 : position.length + 2);
  let parts = titles.map((title) => fitPlain(title, 32));
  for (let dropped = 1; dropped < titles.length && stringWidth(parts.join(STEP)) > room; dropped++)
    parts = ["…", ...parts.slice(dropped === 1 ? 1 : 2)];
  const last = parts.pop() ?? "";
  const trail = style.paint("dim", parts.map((part) => part + STEP).join("")) + style.paint("bold", last);
  if (room < 12) return fit(style.paint("bold", last), width);
  return padded(fit(trail, room), width - position.length) + style.paint("dim", position);
}

/** As many hints as fit, and always the keys to leave and to get help. */
function drawHints(hints: readonly string[], leaveHint: string, { style, width }: Look): string {
  const kept = hints.filter(Boolean);
  const line = (): string => [...kept, leaveHint, "? keys"].join(DOT);
  while (kept.length > 0 && stringWidth(line()) > width) kept.pop();
  return style.paint("dim", fit(line(), width));
}

/** The cursor is a character, so that it shows without colour too. */
function drawPrompt(label: string, editor: Editor, { style, width }: Look): string {
  const head = `${label}: `;
  const before = [...editor.beforeCursor];
  const after = editor.text.slice(editor.beforeCursor.length);
  before.splice(0, before.length - width);
  while (before.length > 0 && stringWidth(head + before.join("")) > width - 3) before.shift();
  return fit(`${style.paint("cyan", head)}${before.join("")}${style.paint("cyan", "▏")}${after}`, width);
}

function helpDocument(): Section[] {
  return Object.entries(KEYS).map(([heading, keys]) => ({
    heading,
    text: keys.map(([key, meaning]) => key.padEnd(11) + meaning).join("\n"),
  }));
}
