import type * as Re2 from "re2js";
import type { ExactJson } from "../../base/exact-json.ts";
import { requirePackage } from "../../base/require-package.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { checkLength, type Meter } from "../meter.ts";
import { building, COUNT, type Functions, fixed, TEXT_ARGUMENT } from "./define.ts";

interface Match {
  readonly start: number;
  readonly end: number;
  /** By number or name; empty for a group that took no part. */
  group(name: string): string;
}

/** The matches in a text, from left to right. */
type Search = (text: string) => Generator<Match>;

const GROUP = /\$(?:\$|\{(\w+)\}|(\w+))/g;
const MOST_REMEMBERED = 50;
const compiled = new Map<string, Re2.RE2JS>();

function compile(pattern: string, meter: Meter): Re2.RE2JS {
  const known = compiled.get(pattern);
  if (known) return known;
  meter.spend(pattern.length);
  const { RE2JS } = requirePackage("re2js") as typeof Re2;
  try {
    const fresh = RE2JS.compile(pattern);
    if (compiled.size >= MOST_REMEMBERED) compiled.clear();
    compiled.set(pattern, fresh);
    return fresh;
  } catch (error) {
    throw new UserError(`the pattern is not valid: ${errorMessage(error)}. Use Go's regexp syntax.`);
  }
}

function PATTERN(value: ExactJson, meter: Meter): Search {
  const pattern = compile(TEXT_ARGUMENT(value, meter), meter);
  const names = new Map(Object.entries(pattern.namedGroups()));
  return function* (text) {
    meter.spend((text.length * pattern.programSize()) / 32);
    const matcher = pattern.matcher(text);
    const group = (name: string): string => {
      const index = /^\d+$/.test(name) ? Number(name) : names.get(name);
      return index === undefined || index > pattern.groupCount() ? "" : (matcher.group(index) ?? "");
    };
    for (let previousEnd = -1; matcher.find(); previousEnd = matcher.end()) {
      meter.spend(4);
      // Go ignores an empty match that touches the one before.
      if (matcher.end() > previousEnd) yield { start: matcher.start(), end: matcher.end(), group };
    }
  };
}

function replaceAll(search: Search, text: string, replacement: (match: Match) => string): string {
  let result = "";
  let at = 0;
  for (const match of search(text)) {
    result += text.slice(at, match.start) + replacement(match);
    checkLength(result.length);
    at = match.end;
  }
  return result + text.slice(at);
}

function withGroups(replacement: string, match: Match): string {
  let length = 0;
  return replacement.replace(GROUP, (_, braced?: string, bare?: string) => {
    const name = braced ?? bare;
    const text = name === undefined ? "$" : match.group(name);
    length = checkLength(length + text.length);
    return text;
  });
}

/** A negative `most` means all. */
function findAll(search: Search, text: string, most: number): string[] {
  const found: string[] = [];
  for (const { start, end } of search(text)) {
    if (found.length === most) break;
    found.push(text.slice(start, end));
  }
  return found;
}

function split(search: Search, text: string, most: number): string[] {
  if (most === 0) return [];
  const parts: string[] = [];
  let at = 0;
  for (const { start, end } of search(text)) {
    if (parts.length === most - 1 || start === text.length) break;
    if (end > 0) parts.push(text.slice(at, start));
    at = end;
  }
  return [...parts, text.slice(at)];
}

export const PATTERNS: Functions = building({
  regexMatch: fixed([PATTERN, TEXT_ARGUMENT], (search, text) => !search(text).next().done),
  regexFind: fixed([PATTERN, TEXT_ARGUMENT], (search, text) => findAll(search, text, 1)[0] ?? ""),
  regexFindAll: fixed([PATTERN, TEXT_ARGUMENT, COUNT], findAll),
  regexSplit: fixed([PATTERN, TEXT_ARGUMENT, COUNT], split),
  regexReplaceAll: fixed([PATTERN, TEXT_ARGUMENT, TEXT_ARGUMENT], (search, text, replacement) =>
    replaceAll(search, text, (match) => withGroups(replacement, match)),
  ),
  regexReplaceAllLiteral: fixed([PATTERN, TEXT_ARGUMENT, TEXT_ARGUMENT], (search, text, replacement) =>
    replaceAll(search, text, () => replacement),
  ),
  regexQuoteMeta: fixed([TEXT_ARGUMENT], (text) => text.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&")),
});
