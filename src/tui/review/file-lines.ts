import { setImmediate as breathe } from "node:timers/promises";
import { stripControls } from "../../base/display-text.ts";
import { type RunFile, readBytes } from "../../history/run-files.ts";
import { wrapExact, wrapPlain } from "../chat/draw/text.ts";

const NEWLINE = 10;
/** A longer line is broken at multiples of this, which are the same places whichever way the file is read. */
const BREAK_BYTES = 4096;
/** No piece of a line is longer, so any such stretch of a file has one that starts in it. */
export const LONGEST_LINE = 2 * BREAK_BYTES + 4;
const SEARCH_BYTES = 1 << 20;

/** A line without its line feed, or a piece of a very long one. */
export interface Line {
  readonly start: number;
  readonly text: string;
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
export async function findText(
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
