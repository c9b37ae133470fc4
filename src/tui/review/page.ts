import type { Style } from "../style.ts";
import { rowsMovedBy } from "../terminal/keys.ts";
import type { Look } from "../terminal/text.ts";

/** What a key leads to: another page, something to tell the person, or nothing but a redraw. */
export type KeyResult = BrowserPage | string | undefined;

/** For work that may take long. Until it is done, Esc aborts the signal and does not go back. */
export type BeginSearch = () => AbortSignal;

export interface Drawing {
  /** Safe to show, and no more than there is room for. */
  readonly lines: readonly string[];
  /** Such as "3 of 40". */
  readonly position: string;
  /** The keys that matter here, the most useful first. */
  readonly hints: readonly string[];
}

/** One screen of the browser. Its methods are never called while another of them is at work. */
export interface BrowserPage {
  /** Its part of the trail at the top. */
  readonly title: string;
  /** What `/` asks for, and the text that it starts with. */
  readonly prompt: { readonly label: string; readonly text: string; readonly help?: string };
  /** Takes what was typed after `/`. */
  submit(text: string, beginSearch: BeginSearch): Promise<KeyResult>;
  /** `key` is a character, or a name such as "enter". */
  press(key: string, beginSearch: BeginSearch): Promise<KeyResult>;
  /** Catches up with the store. */
  refresh(): Promise<void>;
  draw(look: Look, height: number): Promise<Drawing>;
}

export const FIND_PROMPT: BrowserPage["prompt"] = { label: "Find", text: "" };
export const NO_SEARCH_TEXT = "Press / to say what to find.";

export function isOpenKey(key: string): boolean {
  return key === "enter" || key === "right";
}

/** The selected row of a list, and the window that keeps it in view while scrolling as little as it can. */
export class ListCursor {
  index = 0;
  #top = 0;
  #room = 1;

  /** The row that a key asks for, which may lie past the end. Undefined for a key that does not move. */
  target(key: string): number | undefined {
    const rows = rowsMovedBy(key, this.#room);
    return rows === undefined ? undefined : Math.max(0, this.index + rows);
  }

  select(index: number, total: number): void {
    this.index = Math.max(0, Math.min(index, total - 1));
  }

  /** The rows in view, each with its position. */
  window<Row>(rows: readonly Row[], room: number): [index: number, row: Row][] {
    this.#room = Math.max(1, room);
    this.select(this.index, rows.length);
    const top = Math.max(Math.min(this.#top, this.index), this.index - this.#room + 1);
    this.#top = Math.max(0, Math.min(top, rows.length - this.#room));
    return rows.slice(this.#top, this.#top + this.#room).map((row, offset) => [this.#top + offset, row]);
  }

  /** Takes two columns. */
  mark(index: number, line: string, style: Style): string {
    return index === this.index
      ? `${style.paint(["cyan", "bold"], "❯")} ${style.paint("bold", line)}`
      : `  ${line}`;
  }
}
