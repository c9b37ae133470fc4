// Makes untrusted or long text fit to show.

import { stripVTControlCharacters } from "node:util";

/** Control characters other than tab and line feed, and the marks that reorder text on screen. */
const CONTROLS = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069]/gu;
const PLAIN_WORDS = /^[!-~]+(?: [!-~]+)*$/;

/** Text that cannot move the cursor, retitle the window or hide what stands beside it. */
export function stripControls(text: string): string {
  return stripVTControlCharacters(text).replace(CONTROLS, "");
}

/** One line of at most `limit` characters. */
export function oneLine(text: string, limit: number): string {
  if (text.length <= limit && PLAIN_WORDS.test(text)) return text;
  const sample = text.slice(0, limit * 8);
  const characters = [...stripControls(sample).replace(/\s+/g, " ").trim()];
  const whole = characters.length <= limit && sample.length === text.length;
  return whole ? characters.join("") : `${characters.slice(0, limit - 1).join("")}…`;
}

/** Text of at most `limit` bytes: all of it, or its start and its end around what `gap` says of the bytes left out. */
export function keepEnds(text: string, limit: number, gap: (omitted: number) => string): string {
  const bytes = Buffer.from(text);
  if (bytes.length <= limit) return text;
  const half = Math.max(0, Math.floor((limit - Buffer.byteLength(gap(bytes.length))) / 2));
  const isInsideCharacter = (at: number): boolean => ((bytes[at] ?? 0) & 0xc0) === 0x80;
  let [head, tail] = [half, bytes.length - half];
  while (isInsideCharacter(head)) head--;
  while (isInsideCharacter(tail)) tail++;
  return bytes.toString("utf8", 0, head) + gap(tail - head) + bytes.toString("utf8", tail);
}
