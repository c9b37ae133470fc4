import { tryParseJson } from "./json.ts";
import { matchAt } from "./match-at.ts";
import { errorMessage, UserError } from "./user-error.ts";

/** A number in JSON's syntax, held as text so that `1.10` and 64-bit ids survive. */
export class Numeral {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** JSON data whose numbers keep their digits and whose keys keep their order. */
export type ExactJson = string | boolean | null | Numeral | ExactJson[] | ExactJsonMap;
export type ExactJsonMap = Map<string, ExactJson>;

const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
const TOKEN = /[\s,:]*([[\]{}"]|[^\s,\]}]+)/y;
const WORDS = new Map([
  ["true", true],
  ["false", false],
]);

export function isJsonNumber(text: string): boolean {
  return NUMBER.test(text);
}

/** `name` is how an error refers to the text. */
export function parseExactJson(text: string, name: string): ExactJson {
  if (tryParseJson(text) === undefined)
    throw new UserError(`${name} is not valid JSON: ${jsonFault(text)}. Check what it holds.`);
  let at = 0;
  const next = (): string => {
    const [whole = "", token = ""] = matchAt(TOKEN, text, at) ?? [];
    at += whole.length;
    return token;
  };
  const string = (): string => {
    const start = at - 1;
    while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
    return JSON.parse(text.slice(start, ++at)) as string;
  };
  const value = (token: string): ExactJson => {
    if (token === "[") {
      const items: ExactJson[] = [];
      for (let item = next(); item !== "]"; item = next()) items.push(value(item));
      return items;
    }
    if (token === "{") {
      const members: ExactJsonMap = new Map();
      while (next() !== "}") members.set(string(), value(next()));
      return members;
    }
    if (token === '"') return string();
    return token === "null" ? null : (WORDS.get(token) ?? new Numeral(token));
  };
  return value(next());
}

function jsonFault(text: string): string {
  try {
    JSON.parse(text);
    return "it is nested too deeply";
  } catch (error) {
    return errorMessage(error);
  }
}

export interface JsonStyle {
  readonly pretty?: boolean;
  /** A map's members in the order to print them. */
  readonly members?: (map: ExactJsonMap) => [string, ExactJson][];
}

export function stringifyExactJson(json: ExactJson, style: JsonStyle = {}, margin = "\n"): string {
  if (json instanceof Numeral) return json.text;
  if (typeof json !== "object" || json === null) return JSON.stringify(json);
  const inner = `${margin}  `;
  const colon = style.pretty ? ": " : ":";
  const items = Array.isArray(json)
    ? json.map((item) => stringifyExactJson(item, style, inner))
    : (style.members?.(json) ?? [...json]).map(
        ([key, item]) => JSON.stringify(key) + colon + stringifyExactJson(item, style, inner),
      );
  const body = style.pretty && items.length > 0 ? inner + items.join(`,${inner}`) + margin : items.join(",");
  return Array.isArray(json) ? `[${body}]` : `{${body}}`;
}
