import stringWidth from "string-width";
import { stripControls } from "../../base/display-text.ts";
import type { Keypress } from "./keys.ts";

const LARGE_PASTE = { lines: 10, characters: 1000 };
const LARGE_TEXT = { lines: 200, characters: 4000 };
const WORD = /[\p{L}\p{N}_]/u;
const NOT_SPACE = /\S/;

interface EditorLayout {
  readonly rows: readonly TextRow[];
  readonly cursor: { readonly x: number; readonly y: number };
}

interface TextRow {
  /** Positions in the text. `end` is the last at which the cursor stands in this row. */
  readonly start: number;
  readonly end: number;
  readonly shown: string;
}

/** Text with a cursor and readline's keys. A large paste stands in it as a label, which acts as one character. */
export class Editor {
  #text = "";
  #cursor = 0;
  #killed = "";
  #last: "typing" | "kill" | "other" = "other";
  #undo: [text: string, cursor: number][] = [];
  readonly #pastes = new Map<string, string>();

  /** As shown, with labels. */
  get text(): string {
    return this.#text;
  }

  get beforeCursor(): string {
    return this.#text.slice(0, this.#cursor);
  }

  /** With the pastes in place of their labels. */
  get value(): string {
    return this.#units()
      .map((unit) => this.#pastes.get(unit) ?? unit)
      .join("");
  }

  set(text: string): void {
    this.#replace(0, this.#text.length, this.#folded(text, LARGE_TEXT));
  }

  replaceBeforeCursor(length: number, text: string): void {
    this.#replace(this.#cursor - length, this.#cursor, stripControls(text));
  }

  layout(width: number): EditorLayout {
    const rows = wrapRows(this.#text, width);
    const y = rows.findLastIndex(({ start }) => start <= this.#cursor);
    return { rows, cursor: { x: columnsOf(this.#text.slice(rows[y]?.start, this.#cursor)), y } };
  }

  /** False at the first or last row. */
  moveRow(by: 1 | -1, width: number): boolean {
    const { rows, cursor } = this.layout(width);
    const row = rows[cursor.y + by];
    if (row === undefined) return false;
    const fits = (stop: number): boolean =>
      stop <= row.end && columnsOf(this.#text.slice(row.start, stop)) <= cursor.x;
    const stops = this.#stops();
    const stop = stops.findLast(fits) ?? 0;
    this.#move(by === 1 && stop < row.start ? (stops.find((next) => next >= row.start) ?? stop) : stop);
    return true;
  }

  press(key: Keypress): void {
    const at = this.#cursor;
    if (key.text !== undefined) {
      const isTyped = key.name === "text";
      this.#replace(at, at, isTyped ? stripControls(key.text) : this.#folded(key.text, LARGE_PASTE), isTyped);
      return;
    }
    const lineStart = this.beforeCursor.lastIndexOf("\n") + 1;
    const lineEnd = `${this.#text}\n`.indexOf("\n", at);
    const stops = this.#stops();
    const previous = stops.findLast((stop) => stop < at) ?? at;
    const next = stops.find((stop) => stop > at) ?? at;
    const bindings: readonly [keys: string, act: () => void][] = [
      ["left ctrl+b", () => this.#move(previous)],
      ["right ctrl+f", () => this.#move(next)],
      ["alt+b alt+left ctrl+left", () => this.#move(this.#wordEdge(-1, WORD))],
      ["alt+f alt+right ctrl+right", () => this.#move(this.#wordEdge(1, WORD))],
      ["home ctrl+a", () => this.#move(lineStart)],
      ["end ctrl+e", () => this.#move(lineEnd)],
      ["alt+< ctrl+home", () => this.#move(0)],
      ["alt+> ctrl+end", () => this.#move(this.#text.length)],
      ["backspace shift+backspace", () => this.#replace(previous, at, "")],
      ["delete ctrl+d", () => this.#replace(at, next, "")],
      ["ctrl+w", () => this.#kill(this.#wordEdge(-1, NOT_SPACE), at)],
      ["alt+backspace ctrl+backspace", () => this.#kill(this.#wordEdge(-1, WORD), at)],
      ["alt+d alt+delete ctrl+delete", () => this.#kill(at, this.#wordEdge(1, WORD))],
      ["ctrl+u", () => this.#kill(at === lineStart ? previous : lineStart, at)],
      ["ctrl+k", () => this.#kill(at, at === lineEnd ? next : lineEnd)],
      ["ctrl+y", () => this.#replace(at, at, this.#killed)],
      [
        "ctrl+t",
        () => this.#transpose(stops.filter((stop) => stop >= lineStart && stop <= Math.min(next, lineEnd))),
      ],
      ["ctrl+j alt+enter shift+enter", () => this.#replace(at, at, "\n")],
      ["ctrl+_", () => this.#undoLast()],
    ];
    bindings.find(([keys]) => keys.split(" ").includes(key.name))?.[1]();
  }

  #move(to: number): void {
    this.#cursor = to;
    this.#last = "other";
  }

  #replace(from: number, to: number, text: string, isTyped = false): void {
    if (from === to && text === "") return;
    if (!isTyped || this.#last !== "typing")
      this.#undo = [...this.#undo.slice(-99), [this.#text, this.#cursor]];
    this.#text = this.#text.slice(0, from) + text + this.#text.slice(to);
    this.#cursor = from + text.length;
    this.#last = isTyped && text !== " " ? "typing" : "other";
  }

  #kill(from: number, to: number): void {
    if (from === to) return;
    const earlier = this.#last === "kill" ? this.#killed : "";
    const cut = this.#text.slice(from, to);
    this.#killed = from < this.#cursor ? cut + earlier : earlier + cut;
    this.#replace(from, to, "");
    this.#last = "kill";
  }

  #transpose(stops: readonly number[]): void {
    const [a, b, c] = stops.slice(-3);
    if (a !== undefined && c !== undefined)
      this.#replace(a, c, this.#text.slice(b, c) + this.#text.slice(a, b));
  }

  #undoLast(): void {
    [this.#text, this.#cursor] = this.#undo.pop() ?? [this.#text, this.#cursor];
    this.#last = "other";
  }

  #wordEdge(direction: 1 | -1, inWord: RegExp): number {
    const stops = this.#stops().filter((stop) => (stop - this.#cursor) * direction > 0);
    let edge = this.#cursor;
    let hasEntered = false;
    for (const stop of direction === 1 ? stops : stops.reverse()) {
      const isInside = inWord.test(this.#text.substring(edge, stop));
      if (hasEntered && !isInside) break;
      hasEntered = isInside;
      edge = stop;
    }
    return edge;
  }

  /** Where the cursor may stand. */
  #stops(): number[] {
    const stops = [0];
    for (const unit of this.#units()) stops.push((stops.at(-1) ?? 0) + unit.length);
    return stops;
  }

  #units(): string[] {
    return this.#text
      .split(/(\[Paste #\d+, \d+ \w+\])/)
      .flatMap((part) => (this.#pastes.has(part) ? [part] : graphemes(part)));
  }

  #folded(raw: string, large: typeof LARGE_PASTE): string {
    const text = stripControls(raw.replace(/\r\n?/g, "\n"));
    const lines = text.trimEnd().split("\n").length;
    if (lines <= large.lines && text.length <= large.characters) return text;
    const label = `[Paste #${this.#pastes.size + 1}, ${lines > 1 ? `${lines} lines` : `${text.length} characters`}]`;
    this.#pastes.set(label, text);
    return label;
  }
}

const segmenter = new Intl.Segmenter();

function graphemes(text: string): string[] {
  if (/^[\n -~]*$/.test(text)) return [...text];
  return Array.from(segmenter.segment(text), ({ segment }) => segment);
}

function columnsOf(text: string): number {
  return stringWidth(shown(text));
}

/** Text broken between words into rows of at most `width` columns, with every character in exactly one. */
function wrapRows(text: string, width: number): TextRow[] {
  const rows: TextRow[] = [];
  let start = 0;
  for (const line of text.split("\n")) {
    let row: string[] = [];
    let used = 0;
    for (const grapheme of graphemes(line)) {
      const columns = columnsOf(grapheme);
      while (used + columns > width && row.length > 0) {
        const kept = row.slice(0, row.lastIndexOf(" ") + 1 || row.length);
        const full = kept.join("");
        rows.push({ start, end: start + full.length - (kept.at(-1) ?? "").length, shown: shown(full) });
        start += full.length;
        row = row.slice(kept.length);
        used = columnsOf(row.join(""));
      }
      row.push(grapheme);
      used += columns;
    }
    const last = row.join("");
    rows.push({ start, end: start + last.length, shown: shown(last) });
    start += last.length + 1;
  }
  return rows;
}

function shown(text: string): string {
  return text.replaceAll("\t", "    ");
}
