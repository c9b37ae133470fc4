// Diffs and highlighted YAML.

import type { FileEdit } from "../../../author/chat-types.ts";
import { wrapExact } from "../../format.ts";
import type { Style } from "../../style.ts";
import { escapeInvisible, hangingIndent, type Look, narrowed } from "../../terminal/text.ts";

const ENTRY = /^(\s*)((?:- +)*)(?:("[^"]*"|'[^']*'|[\w$][^:#]*):(?=\s|$))?(.*)$/s;
const BLOCK_START = /^\s*[|>][-+\d]*\s*(#.*)?$/;
const CONSTANT = /^\s*(-?\d[\d.]*|true|false|null|~)\s*$/;
const COMMENT = /^((?:\s*(?:"(?:[^"\\]|\\.)*"|'[^']*'))?.*?)((?:^|\s)#.*)?$/s;
const REFERENCE = /(\$\{[^}]*\}|\$\w+|\{\{.*?\}\})/;

interface DiffLine {
  /** "+", "-", " ", or "@" between hunks and "\" for a remark on the line before. */
  readonly sign: string;
  readonly number: number;
  readonly text: string;
}

/** Every line in full. A new file is highlighted, since all green would say nothing. */
export function drawDiff({ diff, created, path }: FileEdit, look: Look): string[] {
  const { style } = look;
  const lines = parseDiff(diff);
  const digits = String(lines.reduce((most, { number }) => Math.max(most, number), 0)).length;
  const texts = lines.map(({ text }) => text);
  const highlighted = /\.ya?ml$/.test(path) ? highlightYaml(texts, style) : texts;
  const { width } = narrowed(look, digits + 3);
  return lines.flatMap(({ sign, number, text }, index) => {
    if (sign === "@") return index === 0 ? [] : [style.paint("dim", "⋮".padStart(digits))];
    if (sign === "\\")
      return hangingIndent(" ".repeat(digits + 3), wrapExact(style.paint("dim", text.trim()), width));
    const colour = sign === "+" ? "green" : sign === "-" ? "red" : "dim";
    const rows = wrapExact(created ? (highlighted[index] ?? "") : style.paint(colour, text), width);
    return rows.map((row, part) => {
      const gutter = part === 0 ? String(number) : "↪";
      return `${style.paint("dim", gutter.padStart(digits))} ${style.paint(colour, sign)} ${row}`;
    });
  });
}

export function diffSize({ diff, created }: FileEdit, { style }: Look): string {
  const lines = parseDiff(diff);
  const amount = (sign: string): string => sign + lines.filter((line) => line.sign === sign).length;
  return `${style.paint("green", amount("+"))} ${created ? style.paint("dim", "new file") : style.paint("red", amount("-"))}`;
}

/** Not `parsePatch`: masking a secret may change how many lines a hunk has, which that refuses. */
function parseDiff(diff: string): DiffLine[] {
  let [before, after] = [0, 0];
  return escapeInvisible(diff.replace(/\n$/, ""))
    .split("\n")
    .map((line) => {
      const hunk = /^@@ -(\d+)\S* \+(\d+)/.exec(line);
      if (hunk) {
        [before, after] = [Number(hunk[1]) - 1, Number(hunk[2]) - 1];
        return { sign: "@", number: 0, text: "" };
      }
      const sign = /^[-+ \\]/.exec(line)?.[0];
      if (sign === "-" || sign === " ") before++;
      if (sign === "+" || sign === " ") after++;
      return { sign: sign ?? " ", number: sign === "-" ? before : after, text: sign ? line.slice(1) : line };
    });
}

/** Works by the line, not with a parser, since it is given half-written files and pieces of diffs. */
export function highlightYaml(lines: readonly string[], style: Style): string[] {
  const withReferences = (text: string, plain: (part: string) => string): string =>
    text
      .split(REFERENCE)
      .map((part, index) => (index % 2 === 1 ? style.paint("magenta", part) : plain(part)))
      .join("");
  let blockParent: number | undefined;
  return lines.map((line) => {
    if (line.length > 2000) return line;
    const [, margin = "", dashes = "", key, rest = ""] = ENTRY.exec(line) ?? [];
    if (blockParent !== undefined && (margin.length > blockParent || line.trim() === ""))
      return withReferences(line, (part) => part);
    blockParent = BLOCK_START.test(rest)
      ? margin.length + (key === undefined ? 0 : dashes.length)
      : undefined;
    const [, value = "", comment = ""] = COMMENT.exec(rest) ?? [];
    const isQuoted = /^\s*["']/.test(value);
    return [
      margin,
      style.paint("dim", dashes),
      key === undefined ? "" : `${style.paint("cyan", key)}:`,
      CONSTANT.test(value)
        ? style.paint("yellow", value)
        : withReferences(value, (part) => (isQuoted ? style.paint("green", part) : part)),
      style.paint("dim", comment),
    ].join("");
  });
}
