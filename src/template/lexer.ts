import { matchAt } from "../base/match-at.ts";
import { TemplateError } from "./error.ts";
import type { Span } from "./tree.ts";

export interface Token {
  readonly type: (typeof PATTERNS)[number][0] | "quoted";
  readonly text: string;
  readonly offset: number;
  readonly followsSpace: boolean;
}

/** What stands between `{{` and `}}`. */
export interface Action extends Span {
  /** Where its `{{` is. */
  readonly offset: number;
  readonly tokens: readonly Token[];
}

export type Item = Action | (Span & { readonly text: string });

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

/** Splits a template into text and actions. Comments are dropped. */
export function lex(source: string): Item[] {
  const items: Item[] = [];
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

function readAction(source: string, offset: number, inside: number): Pick<Action, "tokens" | "end"> {
  const tokens: Token[] = [];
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

function readToken(source: string, start: number): Pick<Token, "type" | "text"> {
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
