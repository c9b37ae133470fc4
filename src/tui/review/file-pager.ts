import { setImmediate as breathe } from "node:timers/promises";
import { stripControls } from "../../base/display-text.ts";
import { type RunFile, readBytes } from "../../history/run-files.ts";
import { wrapExact } from "../format.ts";
import { rowsMovedBy } from "../terminal/keys.ts";
import { type Look, wrapPlain } from "../terminal/text.ts";
import { type BeginSearch, type Drawing, type KeyResult, NO_SEARCH_TEXT } from "./page.ts";

const NEWLINE = 10;
/** A longer line is broken at multiples of this, which are the same places whichever way the file is read. */
const BREAK_BYTES = 4096;
/** No piece of a line is longer, so any such stretch of a file has one that starts in it. */
const LONGEST_LINE = 2 * BREAK_BYTES + 4;
const SEARCH_BYTES = 1 << 20;
const BLOCK_BYTES = 2 * LONGEST_LINE;
const ROWS_ABOVE_A_MATCH = 2;

/** A line without its line feed, or a piece of a very long one. */
export interface Line {
  readonly start: number;
  readonly text: string;
}

/** A row on screen: where its line starts in the file, and which of that line's rows it is. */
interface RowPosition {
  readonly start: number;
  readonly row: number;
}

interface Row extends RowPosition {
  readonly text: string;
}

/** Scrolls and searches a file of any size. It reads only what is on screen, and so counts no lines. */
export class FilePager {
  readonly #file: RunFile;
  readonly #wrap: (line: Line, look: Look) => string[];
  /** Undefined keeps it at the end, however the file grows. */
  #top: RowPosition | undefined;
  #view: { look: Look; room: number } | undefined;
  #searchText = "";
  /** Where the last match was, until the person scrolls away. */
  #match: number | undefined;

  constructor(file: RunFile, wrap: (line: Line, look: Look) => string[], startsAtEnd: boolean) {
    this.#file = file;
    this.#wrap = wrap;
    this.#top = startsAtEnd ? undefined : { start: 0, row: 0 };
  }

  get isAtEnd(): boolean {
    return this.#top === undefined;
  }

  submit(text: string, beginSearch: BeginSearch): Promise<KeyResult> {
    this.#searchText = text || this.#searchText;
    this.#match = undefined;
    return this.#find(false, beginSearch);
  }

  async press(key: string, beginSearch: BeginSearch): Promise<KeyResult> {
    if (key === "n" || key === "N") return this.#find(key === "N", beginSearch);
    const rows = rowsMovedBy(key, this.#room);
    if (rows === undefined) return undefined;
    this.#match = undefined;
    if (Number.isFinite(rows)) await this.#scroll(rows);
    else this.#top = rows < 0 ? { start: 0, row: 0 } : undefined;
    return undefined;
  }

  async draw(look: Look, height: number): Promise<Drawing> {
    this.#view = { look, room: Math.max(1, height) };
    const { rows, isLast } = await this.#shown();
    const isFirst = !rows[0] || (rows[0].start === 0 && rows[0].row === 0);
    const share = Math.floor((100 * (rows[0]?.start ?? 0)) / Math.max(1, await this.#file.size()));
    return {
      lines: rows.map(({ text }) => this.#highlighted(text, look)),
      position: isLast ? (isFirst ? "" : "end") : isFirst ? "top" : `${share}%`,
      hints: [
        this.#searchText === "" ? "/ find" : "n next match",
        ...(isFirst && isLast ? [] : ["g top", "G end"]),
      ],
    };
  }

  get #room(): number {
    return this.#view?.room ?? 1;
  }

  async #shown(): Promise<{ rows: Row[]; isLast: boolean }> {
    const rows = this.#top ? await this.#rowsFrom(this.#top, this.#room + 1) : [];
    if (rows.length > this.#room) return { rows: rows.slice(0, -1), isLast: false };
    const end = { start: await this.#file.size(), row: 0 };
    return { rows: await this.#rowsBefore(end, this.#room), isLast: true };
  }

  async #scroll(by: number): Promise<void> {
    const [first] = (await this.#shown()).rows;
    if (!first) return;
    if (by < 0) this.#top = (await this.#rowsBefore(first, -by))[0] ?? first;
    else {
      const rows = await this.#rowsFrom(first, by + this.#room + 1);
      this.#top = rows.length > by + this.#room ? rows[by] : undefined;
    }
  }

  /** Goes round the end of the file. */
  async #find(last: boolean, beginSearch: BeginSearch): Promise<KeyResult> {
    if (this.#searchText === "") return NO_SEARCH_TEXT;
    const here =
      this.#match === undefined ? ((await this.#shown()).rows[0]?.start ?? 0) : this.#match + Number(!last);
    const signal = beginSearch();
    const halves = [
      { from: here, to: await this.#file.size(), last },
      { from: 0, to: here, last },
    ];
    for (const half of last ? halves.reverse() : halves) {
      const found = await findText(this.#file, this.#searchText, half, signal);
      if (found !== undefined) return this.#goTo(found);
    }
    return signal.aborted ? "The search was stopped." : `"${this.#searchText}" is not here.`;
  }

  async #goTo(offset: number): Promise<undefined> {
    this.#match = offset;
    const line = (await linesIn(this.#file, Math.max(0, offset - LONGEST_LINE), offset + 1)).at(-1);
    if (!line) return;
    const before = Buffer.from(line.text).toString("utf8", 0, offset - line.start);
    const position = { start: line.start, row: this.#rowsOf({ ...line, text: before }).length - 1 };
    this.#top =
      (await this.#rowsBefore(position, Math.min(ROWS_ABOVE_A_MATCH, this.#room >> 2)))[0] ?? position;
  }

  async #rowsFrom(position: RowPosition, count: number): Promise<Row[]> {
    const rows: Row[] = [];
    const size = await this.#file.size();
    for (let from = position.start; from < size && rows.length < count; from += BLOCK_BYTES) {
      for (const line of await linesIn(this.#file, from, from + BLOCK_BYTES))
        if (rows.length < count) rows.push(...this.#rowsOf(line).filter((row) => !isBefore(row, position)));
    }
    return rows.slice(0, count);
  }

  async #rowsBefore(position: RowPosition, count: number): Promise<Row[]> {
    const rows: Row[] = [];
    for (let to = position.start + 1; to > 0 && rows.length < count; to -= BLOCK_BYTES) {
      for (const line of (await linesIn(this.#file, Math.max(0, to - BLOCK_BYTES), to)).reverse())
        if (rows.length < count) rows.unshift(...this.#rowsOf(line).filter((row) => isBefore(row, position)));
    }
    return rows.slice(Math.max(0, rows.length - count));
  }

  #rowsOf(line: Line): Row[] {
    const texts = this.#view ? this.#wrap(line, this.#view.look) : [""];
    return texts.map((text, row) => ({ start: line.start, row, text }));
  }

  /** A row that is painted already is left alone, since the text could be found inside its codes. */
  #highlighted(row: string, { style }: Look): string {
    if (this.#searchText === "" || row.includes("\x1b")) return row;
    const pattern = new RegExp(this.#searchText.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"), "giu");
    return row.replace(pattern, (match) => style.paint("inverse", match));
  }
}

/** The lines that start at or after `from` and before `to`. */
export async function linesIn(file: RunFile, from: number, to: number): Promise<Line[]> {
  const base = Math.max(0, from - LONGEST_LINE);
  const bytes = await readBytes(file, base, to + LONGEST_LINE);
  const lines: Line[] = [];
  // The first of these may be no true start, but it lies before `from`, and those after it are true.
  for (let at = 0; at < bytes.length && base + at < to; ) {
    const lineFeed = bytes.indexOf(NEWLINE, at);
    let end = lineFeed < 0 ? bytes.length : lineFeed;
    let next = end + 1;
    let limit = breakAfter(base + at) - base;
    while (limit < end && isContinuation(bytes, limit) && (base + limit) % BREAK_BYTES < 3) limit++;
    if (limit < end) [end, next] = [limit, limit];
    if (base + at >= from) lines.push({ start: base + at, text: bytes.toString("utf8", at, end) });
    at = next;
  }
  return lines;
}

/** A piece that began just past a multiple, to keep a character whole, ends at the next one all the same. */
function breakAfter(start: number): number {
  return Math.ceil((start + BREAK_BYTES - 3) / BREAK_BYTES) * BREAK_BYTES;
}

function isContinuation(bytes: Buffer, at: number): boolean {
  return ((bytes[at] ?? 0) & 0xc0) === 0x80;
}

/** A line of any origin as rows that are safe to show. Each state of a progress bar gets its own. */
export function plainRows(line: string, width: number, breaks: "words" | "anywhere"): string[] {
  const room = Math.max(2, width);
  const states = line.split("\r").filter(Boolean);
  return (states.length > 0 ? states : [""]).flatMap((state) => {
    const text = stripControls(state).replaceAll("\t", "    ");
    const isAscii = /^[ -~]*$/.test(text);
    if (isAscii && text.length <= room) return text;
    if (breaks === "words") return wrapPlain(text, room);
    return isAscii ? (text.match(new RegExp(`.{1,${room}}`, "g")) ?? []) : wrapExact(text, room);
  });
}

/** Where `text` first, or last, starts between `from` and `to`, in any case. It lets keys through as it goes. */
async function findText(
  file: RunFile,
  text: string,
  { from, to, last }: { from: number; to: number; last: boolean },
  signal: AbortSignal,
): Promise<number | undefined> {
  const pattern = bytePattern(text);
  for (let done = 0; done < to - from && !signal.aborted; done += SEARCH_BYTES) {
    const start = last ? Math.max(from, to - done - SEARCH_BYTES) : from + done;
    const end = last ? to - done : Math.min(to, start + SEARCH_BYTES);
    const block = (await readBytes(file, start, end + 6 * text.length)).toString("latin1");
    let found: number | undefined;
    for (const { index } of block.matchAll(pattern)) {
      if (start + index >= end) break;
      found = start + index;
      if (!last) break;
    }
    if (found !== undefined) return found;
    await breathe();
  }
  return undefined;
}

/** Matches UTF-8 read as Latin-1, so that an index is an offset even in a file that is not all text. */
function bytePattern(text: string): RegExp {
  const spelled = (character: string): string =>
    Buffer.from(character).toString("hex").replace(/../g, "\\x$&");
  const cases = (one: string): string[] => [...new Set([one, one.toLowerCase(), one.toUpperCase()])];
  return new RegExp([...text].map((one) => `(?:${cases(one).map(spelled).join("|")})`).join(""), "g");
}

function isBefore(a: RowPosition, b: RowPosition): boolean {
  return a.start < b.start || (a.start === b.start && a.row < b.row);
}
