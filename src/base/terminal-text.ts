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
