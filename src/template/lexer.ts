import type { Numeral } from "../base/exact-json.ts";
import { matchAt } from "../base/match-at.ts";
import { type SourceRange, TemplateError } from "./template.ts";
import { numeral } from "./values.ts";

export interface ActionToken {
  readonly type: (typeof PATTERNS)[number][0] | "quoted";
  readonly text: string;
  readonly offset: number;
  readonly followsSpace: boolean;
}

/** What stands between `{{` and `}}`. */
export interface TemplateAction extends SourceRange {
  /** Where its `{{` is. */
  readonly offset: number;
  readonly tokens: readonly ActionToken[];
}

export type TemplateItem = TemplateAction | (SourceRange & { readonly text: string });

const PATTERNS = [
  ["number", /[-+]?\.?\d(?:[eE][-+]|[\w.]){0,1000}/y],
  ["field", /\.[\p{L}\p{Nd}_]*/uy],
  ["variable", /\$[\p{L}\p{Nd}_]*/uy],
  ["word", /[\p{L}_][\p{L}\p{Nd}_]*/uy],
  ["mark", /:=|[=|(),]/y],
] as const;
const SPACE = /[ \t\r\n]*/y;
const OPEN = /\{\{(?:-[ \t\r\n])?/y;
const CLOSE = /[ \t\r\n]+-\}\}[ \t\r\n]*|[ \t\r\n]*\}\}/y;
const ESCAPE = /(?:\\x[\da-fA-F]{2}|\\[0-3][0-7]{2})+|\\(?:u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/gs;
const LETTERS = "abfnrtv\\\"'";
const ESCAPED = "\x07\b\f\n\r\t\v\\\"'";
const LONGEST_NUMBER = 400;

/** Splits a template into text and actions. Comments are dropped. */
export function lex(source: string): TemplateItem[] {
  const items: TemplateItem[] = [];
  let at = 0;
  while (at < source.length) {
    const found = source.indexOf("{{", at);
    const offset = found === -1 ? source.length : found;
    const inside = offset + (matchAt(OPEN, source, offset)?.[0].length ?? 0);
    let start = offset;
    if (inside > offset + 2) while (start > at && " \t\r\n".includes(source.charAt(start - 1))) start--;
    if (start > at) items.push({ start: at, end: start, text: source.slice(at, start) });
    if (found === -1) break;
    if (source.startsWith("/*", inside)) at = endOfComment(source, inside);
    else {
      const { tokens, end } = readAction(source, offset, inside);
      items.push({ start, offset, tokens, end });
      at = end;
    }
  }
  return items;
}

function endOfComment(source: string, start: number): number {
  const end = source.indexOf("*/", start + 2) + 2;
  const close = end > start && matchAt(CLOSE, source, end);
  if (close) return end + close[0].length;
  throw new TemplateError(source, start, 'the comment is not closed. End it with "*/}}".');
}

function readAction(source: string, offset: number, inside: number): Pick<TemplateAction, "tokens" | "end"> {
  const tokens: ActionToken[] = [];
  let at = inside;
  while (true) {
    const close = matchAt(CLOSE, source, at);
    if (close) return { tokens, end: at + close[0].length };
    const space = matchAt(SPACE, source, at)?.[0].length ?? 0;
    at += space;
    if (at >= source.length)
      throw new TemplateError(
        source,
        offset,
        '"{{" is not closed. Add "}}", or write {{ "{{" }} for the text.',
      );
    const { type, text } = readToken(source, at);
    tokens.push({ type, text, offset: at, followsSpace: space > 0 });
    at += text.length;
  }
}

function readToken(source: string, start: number): Pick<ActionToken, "type" | "text"> {
  const first = source.charAt(start);
  if ("\"'`".includes(first))
    return { type: "quoted", text: source.slice(start, endOfQuoted(source, start)) };
  for (const [type, pattern] of PATTERNS) {
    const text = matchAt(pattern, source, start)?.[0];
    if (text) return { type, text };
  }
  const remedy = first === "-" ? 'Read a key such as a-b with (index . "a-b").' : 'Remove it, or add "}}".';
  throw new TemplateError(source, start, `${JSON.stringify(first)} cannot stand in an action. ${remedy}`);
}

function endOfQuoted(source: string, start: number): number {
  const mark = source.charAt(start);
  const isRaw = mark === "`";
  for (let at = start + 1; at < source.length && (isRaw || source[at] !== "\n"); at++) {
    if (source[at] === mark) return at + 1;
    if (source[at] === "\\" && !isRaw) at++;
  }
  throw new TemplateError(source, start, `the string is not closed. Add a ${mark}.`);
}

/** The content of a Go string or character literal; undefined if it has an unknown escape. */
export function unquote(literal: string): string | undefined {
  const content = literal.slice(1, -1);
  if (literal.startsWith("`")) return content.replaceAll("\r", "");
  let isValid = true;
  const text = content.replace(ESCAPE, (sequence) => {
    const meaning = unescaped(sequence);
    isValid &&= meaning !== undefined;
    return meaning ?? "";
  });
  return isValid ? text : undefined;
}

function unescaped(sequence: string): string | undefined {
  const letter = sequence.charAt(1);
  if (sequence.length === 2) return ESCAPED[LETTERS.indexOf(letter)];
  if (letter === "u" || letter === "U") {
    const code = Number.parseInt(sequence.slice(2), 16);
    return code <= 0x10ffff ? String.fromCodePoint(code) : undefined;
  }
  const bytes = sequence.slice(1).split("\\");
  return Buffer.from(bytes.map((byte) => Number(byte.startsWith("x") ? `0${byte}` : `0o${byte}`))).toString();
}

/** As Go's `%q` writes a string. */
export function goQuote(text: string): string {
  // Not at the top of the file, where every start would pay for building these classes.
  const unprintable = /["\\]|[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu;
  const content = text.replace(unprintable, (character) => {
    const letter = LETTERS[ESCAPED.indexOf(character)];
    if (letter) return `\\${letter}`;
    const code = character.codePointAt(0) ?? 0;
    const [mark, digits] = code < 0x80 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    return `\\${mark}${code.toString(16).padStart(digits, "0")}`;
  });
  return `"${content}"`;
}

export function numberLiteral(literal: string): Numeral | undefined {
  if (literal.length > LONGEST_NUMBER) return undefined;
  const sign = literal.startsWith("-") ? -1 : 1;
  const digits = literal.replace(/^[-+]|_/g, "").replace(/^0(?=\d+$)/, "0o");
  if (/^(?:0x[\da-f]+|0o[0-7]+|0b[01]+|\d+)$/i.test(digits)) return numeral(BigInt(sign) * BigInt(digits));
  return Number.isFinite(Number(digits)) ? numeral(sign * Number(digits)) : undefined;
}
