import type { RunFile } from "../../history/run-files.ts";
import type { Look } from "../chat/draw/text.ts";
import { rowsMovedBy } from "../chat/input/scrolling.ts";
import { findText, type Line, LONGEST_LINE, linesIn } from "./file-lines.ts";
import { type BeginSearch, type Drawing, NOTHING_SOUGHT, type Outcome } from "./page.ts";

const BLOCK_BYTES = 2 * LONGEST_LINE;
const ROWS_ABOVE_A_MATCH = 2;

/** A row on screen: where its line starts in the file, and which of that line's rows it is. */
interface Place {
  readonly start: number;
  readonly row: number;
}

interface Row extends Place {
  readonly text: string;
}

/** Scrolls and searches a file of any size. It reads only what is on screen, and so counts no lines. */
export class FilePager {
  readonly #file: RunFile;
  readonly #wrap: (line: Line, look: Look) => string[];
  /** Undefined keeps it at the end, however the file grows. */
  #top: Place | undefined;
  #view: { look: Look; room: number } | undefined;
  #sought = "";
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

  submit(text: string, beginSearch: BeginSearch): Promise<Outcome> {
    this.#sought = text || this.#sought;
    this.#match = undefined;
    return this.#find(false, beginSearch);
  }

  async press(key: string, beginSearch: BeginSearch): Promise<Outcome> {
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
      place: isLast ? (isFirst ? "" : "end") : isFirst ? "top" : `${share}%`,
      hints: [
        this.#sought === "" ? "/ find" : "n next match",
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
  async #find(last: boolean, beginSearch: BeginSearch): Promise<Outcome> {
    if (this.#sought === "") return NOTHING_SOUGHT;
    const here =
      this.#match === undefined ? ((await this.#shown()).rows[0]?.start ?? 0) : this.#match + Number(!last);
    const signal = beginSearch();
    const halves = [
      { from: here, to: await this.#file.size(), last },
      { from: 0, to: here, last },
    ];
    for (const half of last ? halves.reverse() : halves) {
      const found = await findText(this.#file, this.#sought, half, signal);
      if (found !== undefined) return this.#goTo(found);
    }
    return signal.aborted ? "The search was stopped." : `"${this.#sought}" is not here.`;
  }

  async #goTo(offset: number): Promise<undefined> {
    this.#match = offset;
    const line = (await linesIn(this.#file, Math.max(0, offset - LONGEST_LINE), offset + 1)).at(-1);
    if (!line) return;
    const before = Buffer.from(line.text).toString("utf8", 0, offset - line.start);
    const place = { start: line.start, row: this.#rowsOf({ ...line, text: before }).length - 1 };
    this.#top = (await this.#rowsBefore(place, Math.min(ROWS_ABOVE_A_MATCH, this.#room >> 2)))[0] ?? place;
  }

  async #rowsFrom(place: Place, count: number): Promise<Row[]> {
    const rows: Row[] = [];
    const size = await this.#file.size();
    for (let from = place.start; from < size && rows.length < count; from += BLOCK_BYTES) {
      for (const line of await linesIn(this.#file, from, from + BLOCK_BYTES))
        if (rows.length < count) rows.push(...this.#rowsOf(line).filter((row) => !isBefore(row, place)));
    }
    return rows.slice(0, count);
  }

  async #rowsBefore(place: Place, count: number): Promise<Row[]> {
    const rows: Row[] = [];
    for (let to = place.start + 1; to > 0 && rows.length < count; to -= BLOCK_BYTES) {
      for (const line of (await linesIn(this.#file, Math.max(0, to - BLOCK_BYTES), to)).reverse())
        if (rows.length < count) rows.unshift(...this.#rowsOf(line).filter((row) => isBefore(row, place)));
    }
    return rows.slice(Math.max(0, rows.length - count));
  }

  #rowsOf(line: Line): Row[] {
    const texts = this.#view ? this.#wrap(line, this.#view.look) : [""];
    return texts.map((text, row) => ({ start: line.start, row, text }));
  }

  /** A row that is painted already is left alone, since the text could be found inside its codes. */
  #highlighted(row: string, { style }: Look): string {
    if (this.#sought === "" || row.includes("\x1b")) return row;
    const pattern = new RegExp(this.#sought.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"), "giu");
    return row.replace(pattern, (match) => style.paint("inverse", match));
  }
}

function isBefore(a: Place, b: Place): boolean {
  return a.start < b.start || (a.start === b.start && a.row < b.row);
}
