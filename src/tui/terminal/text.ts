// Wraps, cuts and indents text for the chat and the run browser.

import stringWidth from "string-width";
import wrapAnsi from "wrap-ansi";
import { oneLine, stripControls } from "../../base/display-text.ts";
import { codePointEscape } from "../../base/format.ts";
import { fit } from "../format.ts";
import type { Style } from "../style.ts";

/** What drawing needs to know of the screen. A `draw…` function gives lines of at most `width` columns that are safe to show. */
export interface Look {
  readonly style: Style;
  readonly coloured: boolean;
  readonly width: number;
}

/** Lines that are final. They are kept as a function, to be drawn again at another width. */
export type Block = (look: Look) => string[];

export function narrowed(look: Look, by: number): Look {
  return { ...look, width: Math.max(2, look.width - by) };
}

/** Breaks painted prose between words. */
export function wrapProse(text: string, width: number): string[] {
  return wrapAnsi(text, width, { hard: true }).split("\n");
}

/** Text of any origin, broken between words, with each line's indent kept. */
export function wrapPlain(text: string, width: number): string[] {
  return stripControls(text)
    .split("\n")
    .flatMap((line) => {
      const margin = (/^\s*/.exec(line)?.[0] ?? "").replaceAll("\t", "    ").slice(0, width / 2);
      return wrapProse(line, width - margin.length).map((row) => margin + row);
    });
}

/** Text of any origin as one line. */
export function fitPlain(text: string, width: number): string {
  return fit(oneLine(text, Math.max(2, width) * 2), width);
}

export function padded(text: string, width: number): string {
  return text + " ".repeat(Math.max(0, width - stringWidth(text)));
}

/** Puts `first` before the first line, and as many spaces before the others. */
export function hangingIndent(first: string, lines: readonly string[]): string[] {
  const margin = " ".repeat(stringWidth(first));
  return lines.map((line, index) => (index === 0 ? first + line : line === "" ? "" : margin + line));
}

/** For what a person approves: stripping a character would hide that it is there. */
export function escapeInvisible(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\p{Cf}\p{Zl}\p{Zp}]|[^\P{Zs} ]/gu, codePointEscape);
}

export function clipped(lines: readonly string[], most: number, { style, width }: Look): string[] {
  if (lines.length <= most + 1) return [...lines];
  const more = `… ${lines.length - most} more lines (ctrl+o)`;
  return [...lines.slice(0, most), style.paint("dim", fit(more, width))];
}

export function spaced(lines: readonly string[]): string[] {
  return lines.length > 0 ? ["", ...lines] : [];
}
