import { tryParseJson } from "./json.ts";
import { matchAt } from "./match-at.ts";

const SEPARATORS = /[\s,:]*/y;
const SCALAR = /[^\s,\]}]+/y;

/**
 * The text at `path` in JSON text: a string's content, anything else as it is spelled, so that `1.10` and
 * 64-bit ids survive. A path goes on into a string that itself holds JSON.
 */
export function selectJson(text: string, path: readonly string[]): string | undefined {
  let selected = text;
  let isKnownJson = false;
  for (const key of path) {
    if (!isKnownJson && tryParseJson(selected) === undefined) return undefined;
    const member = memberOf(selected.trim(), key);
    if (member === undefined) return undefined;
    isKnownJson = !member.startsWith('"');
    selected = isKnownJson ? member : (JSON.parse(member) as string);
  }
  return selected;
}

export interface JsonMember {
  /** Absent for an array's item. */
  readonly key?: string;
  readonly json: string;
}

/** The members of a valid JSON object or array, cut from its text. */
export function splitJson(text: string): JsonMember[] {
  const container = text.trim();
  const items = itemsOf(container);
  if (container.startsWith("[")) return items.map((json) => ({ json }));
  return items.flatMap((json, index) =>
    index % 2 === 1 ? [{ key: JSON.parse(items[index - 1] ?? "") as string, json }] : [],
  );
}

/** The members as the text of an array or an object, whichever `like` is. */
export function joinJson(like: string, members: readonly JsonMember[]): string {
  const texts = members.map(({ key, json }) => (key === undefined ? json : `${JSON.stringify(key)}:${json}`));
  return like.trimStart().startsWith("[") ? `[${texts.join(",")}]` : `{${texts.join(",")}}`;
}

export function memberOf(json: string, key: string): string | undefined {
  if (json.startsWith("[")) return /^-?\d+$/.test(key) ? itemsOf(json).at(Number(key)) : undefined;
  if (!json.startsWith("{")) return undefined;
  return splitJson(json).findLast((member) => member.key === key)?.json;
}

/** The object or array that the text opens with, or undefined when that is not whole and valid. */
export function leadingJson(text: string): string | undefined {
  const json = /^[[{]/.test(text) ? text.slice(0, endOfValue(text, 0)) : "";
  return tryParseJson(json) === undefined ? undefined : json;
}

/** An array's elements, or an object's keys and values in turn. */
function itemsOf(json: string): string[] {
  const items: string[] = [];
  let at = 1;
  while (true) {
    at += matchAt(SEPARATORS, json, at)?.[0].length ?? 0;
    if (at >= json.length - 1) return items;
    const end = endOfValue(json, at);
    items.push(json.slice(at, end));
    at = end;
  }
}

function endOfValue(json: string, start: number): number {
  if (!'"[{'.includes(json.charAt(start))) return start + (matchAt(SCALAR, json, start)?.[0].length ?? 1);
  let depth = 0;
  let inString = false;
  let at = start;
  do {
    const character = json[at++];
    if (character === '"') inString = !inString;
    else if (inString) at += character === "\\" ? 1 : 0;
    else if (character === "[" || character === "{") depth++;
    else if (character === "]" || character === "}") depth--;
  } while ((inString || depth > 0) && at < json.length);
  return at;
}
