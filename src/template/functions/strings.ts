import type { ExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { quote } from "../literals.ts";
import { checkItems, checkLength } from "../meter.ts";
import { printf } from "../printf.ts";
import { textOf } from "../values.ts";
import { building, COUNT, type Functions, fixed, TEXT, variadic, WHOLE } from "./define.ts";

/** Go's `Sprint`, which puts a space between two values when neither is text. */
export function print(values: readonly ExactJson[]): string {
  const needsSpace = (index: number): boolean =>
    index > 0 && typeof values[index] !== "string" && typeof values[index - 1] !== "string";
  return join(
    values.map((value, index) => (needsSpace(index) ? " " : "") + textOf(value)),
    "",
  );
}

/** The items of a list without its nils, or a single value, as text. */
export function textsOf(value: ExactJson): string[] {
  return [value].flat().flatMap((item) => (item === null ? [] : textOf(item)));
}

function join(texts: readonly string[], separator: string): string {
  checkLength(texts.reduce((sum, text) => sum + text.length + separator.length, 0));
  return texts.join(separator);
}

function split(separator: string, text: string): string[] {
  if (separator !== "") return text.split(separator);
  checkItems(text.length);
  return [...text];
}

function repeat(count: number, text: string): string {
  if (count < 0) throw new UserError("the count is negative. Give 0 or more.");
  checkLength(count * Math.max(text.length, 1));
  return text.repeat(count);
}

function indent(width: number, text: string): string {
  const margin = repeat(width, " ");
  return margin + join(text.split("\n"), `\n${margin}`);
}

function trimAll(characters: string, text: string): string {
  const unwanted = new Set(characters);
  const all = [...text];
  const isKept = (character: string): boolean => !unwanted.has(character);
  return all.slice(all.findIndex(isKept), all.findLastIndex(isKept) + 1).join("");
}

/** Go changes case letter by letter, so `ß` does not become `SS`. */
function upper(text: string): string {
  const whole = text.toUpperCase();
  if (whole.length === text.length) return whole;
  return text.replace(/./gsu, (letter) =>
    letter.toUpperCase().length > letter.length ? letter : letter.toUpperCase(),
  );
}

function characters(text: string, start: number, end?: number): string {
  return /[\uD800-\uDFFF]/.test(text) ? [...text].slice(start, end).join("") : text.slice(start, end);
}

export const STRINGS: Functions = building({
  print: variadic([], WHOLE, print),
  println: variadic(
    [],
    WHOLE,
    (values) =>
      `${join(
        values.map((value) => textOf(value)),
        " ",
      )}\n`,
  ),
  printf: variadic([TEXT], WHOLE, (values, format) => printf(format, values)),
  toString: fixed([WHOLE], (value) => textOf(value)),
  toStrings: fixed([WHOLE], textsOf),
  cat: variadic([], WHOLE, (values) => join(textsOf(values), " ")),
  quote: variadic([], WHOLE, (values) => join(textsOf(values).map(quote), " ")),
  squote: variadic([], WHOLE, (values) =>
    join(
      textsOf(values).map((text) => `'${text}'`),
      " ",
    ),
  ),
  upper: fixed([TEXT], upper),
  lower: fixed([TEXT], (text) => text.toLowerCase()),
  title: fixed([TEXT], (text) => text.replace(/(?<=^|\s|[^\w\P{ASCII}])\p{Ll}/gu, upper)),
  trim: fixed([TEXT], (text) => text.trim()),
  trimAll: fixed([TEXT, TEXT], trimAll),
  trimPrefix: fixed([TEXT, TEXT], (prefix, text) =>
    text.startsWith(prefix) ? text.slice(prefix.length) : text,
  ),
  trimSuffix: fixed([TEXT, TEXT], (suffix, text) =>
    text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text,
  ),
  contains: fixed([TEXT, TEXT], (part, text) => text.includes(part)),
  hasPrefix: fixed([TEXT, TEXT], (prefix, text) => text.startsWith(prefix)),
  hasSuffix: fixed([TEXT, TEXT], (suffix, text) => text.endsWith(suffix)),
  replace: fixed([TEXT, TEXT, TEXT], (old, replacement, text) =>
    join(old === "" ? ["", ...split("", text), ""] : text.split(old), replacement),
  ),
  repeat: fixed([COUNT, TEXT], repeat),
  indent: fixed([COUNT, TEXT], indent),
  nindent: fixed([COUNT, TEXT], (width, text) => `\n${indent(width, text)}`),
  trunc: fixed([COUNT, TEXT], (count, text) =>
    count < 0 ? characters(text, count) : characters(text, 0, count),
  ),
  substr: fixed([COUNT, COUNT, TEXT], (start, end, text) =>
    characters(text, Math.max(start, 0), end < 0 ? undefined : end),
  ),
  plural: fixed([TEXT, TEXT, COUNT], (one, many, count) => (count === 1 ? one : many)),
  split: fixed([TEXT, TEXT], split),
  splitList: fixed([TEXT, TEXT], split),
  join: fixed([TEXT, WHOLE], (separator, value) => join(textsOf(value), separator)),
});
