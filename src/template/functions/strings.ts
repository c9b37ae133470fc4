import { createHash } from "node:crypto";
import { posix } from "node:path";
import { type ExactJson, parseExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { goQuote } from "../lexer.ts";
import { checkItems, checkLength } from "../meter.ts";
import { printf } from "../printf.ts";
import { formatValue, jsonOf } from "../values.ts";
import {
  building,
  COUNT,
  type Functions,
  fixed,
  TEXT_ARGUMENT,
  type TemplateFunction,
  variadic,
  WHOLE,
} from "./define.ts";

/** Go's `Sprint`, which puts a space between two values when neither is text. */
function sprint(values: readonly ExactJson[]): string {
  const needsSpace = (index: number): boolean =>
    index > 0 && typeof values[index] !== "string" && typeof values[index - 1] !== "string";
  return join(
    values.map((value, index) => (needsSpace(index) ? " " : "") + formatValue(value)),
    "",
  );
}

/** The items of a list without its nils, or a single value, as text. */
export function textsOf(value: ExactJson): string[] {
  return [value].flat().flatMap((item) => (item === null ? [] : formatValue(item)));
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

export const STRING_FUNCTIONS: Functions = building({
  print: variadic([], WHOLE, sprint),
  println: variadic(
    [],
    WHOLE,
    (values) =>
      `${join(
        values.map((value) => formatValue(value)),
        " ",
      )}\n`,
  ),
  printf: variadic([TEXT_ARGUMENT], WHOLE, (values, format) => printf(format, values)),
  toString: fixed([WHOLE], (value) => formatValue(value)),
  toStrings: fixed([WHOLE], textsOf),
  cat: variadic([], WHOLE, (values) => join(textsOf(values), " ")),
  quote: variadic([], WHOLE, (values) => join(textsOf(values).map(goQuote), " ")),
  squote: variadic([], WHOLE, (values) =>
    join(
      textsOf(values).map((text) => `'${text}'`),
      " ",
    ),
  ),
  upper: fixed([TEXT_ARGUMENT], upper),
  lower: fixed([TEXT_ARGUMENT], (text) => text.toLowerCase()),
  title: fixed([TEXT_ARGUMENT], (text) => text.replace(/(?<=^|\s|[^\w\P{ASCII}])\p{Ll}/gu, upper)),
  trim: fixed([TEXT_ARGUMENT], (text) => text.trim()),
  trimAll: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], trimAll),
  trimPrefix: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], (prefix, text) =>
    text.startsWith(prefix) ? text.slice(prefix.length) : text,
  ),
  trimSuffix: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], (suffix, text) =>
    text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text,
  ),
  contains: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], (part, text) => text.includes(part)),
  hasPrefix: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], (prefix, text) => text.startsWith(prefix)),
  hasSuffix: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], (suffix, text) => text.endsWith(suffix)),
  replace: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT, TEXT_ARGUMENT], (old, replacement, text) =>
    join(old === "" ? ["", ...split("", text), ""] : text.split(old), replacement),
  ),
  repeat: fixed([COUNT, TEXT_ARGUMENT], repeat),
  indent: fixed([COUNT, TEXT_ARGUMENT], indent),
  nindent: fixed([COUNT, TEXT_ARGUMENT], (width, text) => `\n${indent(width, text)}`),
  trunc: fixed([COUNT, TEXT_ARGUMENT], (count, text) =>
    count < 0 ? characters(text, count) : characters(text, 0, count),
  ),
  substr: fixed([COUNT, COUNT, TEXT_ARGUMENT], (start, end, text) =>
    characters(text, Math.max(start, 0), end < 0 ? undefined : end),
  ),
  plural: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT, COUNT], (one, many, count) => (count === 1 ? one : many)),
  split: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], split),
  splitList: fixed([TEXT_ARGUMENT, TEXT_ARGUMENT], split),
  join: fixed([TEXT_ARGUMENT, WHOLE], (separator, value) => join(textsOf(value), separator)),
});

const HTML = new Map(
  Object.entries({ '"': "&#34;", "'": "&#39;", "&": "&amp;", "<": "&lt;", ">": "&gt;", "\0": "\uFFFD" }),
);

function escaper(escaped: (text: string) => string): TemplateFunction {
  return variadic([], WHOLE, (values) => escaped(sprint(values.map((value) => value ?? "<no value>"))));
}

function hex(code: number, digits: number): string {
  return code.toString(16).padStart(digits, "0");
}

function inJs(character: string): string {
  if ("\\'\"".includes(character)) return `\\${character}`;
  return character.replace(/./gs, (unit) => `\\u${hex(unit.charCodeAt(0), 4).toUpperCase()}`);
}

function inQuery(run: string): string {
  return Buffer.from(run)
    .toString("hex")
    .toUpperCase()
    .replace(/../g, (byte) => (byte === "20" ? "+" : `%${byte}`));
}

/** Go escapes these so that JSON can stand in HTML. */
function htmlSafeJson(value: ExactJson, pretty = false): string {
  return jsonOf(value, pretty).replace(
    /[<>&\u2028\u2029]/g,
    (character) => `\\u${hex(character.charCodeAt(0), 4)}`,
  );
}

function fromBase64(text: string): string {
  const digits = text.replace(/[\r\n]|={1,2}[\r\n]{0,2}$/g, "");
  if (/[^A-Za-z\d+/]/.test(digits) || digits.length % 4 === 1)
    throw new UserError("the text is not Base64. Check what it holds.");
  return Buffer.from(digits, "base64").toString();
}

function digest(algorithm: string): TemplateFunction {
  return fixed([TEXT_ARGUMENT], (text) => createHash(algorithm).update(text).digest("hex"));
}

const toRawJson = fixed([WHOLE], (value) => jsonOf(value));

// Empty text is what a parameter that was not given holds.
const fromJson: TemplateFunction = (args, meter) =>
  fixed([TEXT_ARGUMENT], (text) =>
    text.trim() === "" ? null : WHOLE(parseExactJson(text, "the text"), meter),
  )(args, meter);

export const ENCODINGS: Functions = building({
  html: escaper((text) => text.replace(/["'&<>\0]/g, (character) => HTML.get(character) ?? "")),
  js: escaper((text) => text.replace(/[\\'"<>&=]|[^\p{L}\p{M}\p{N}\p{P}\p{S} \x7f]/gu, inJs)),
  urlquery: escaper((text) => text.replace(/[^\w.~-]+/g, inQuery)),
  toJson: fixed([WHOLE], (value) => htmlSafeJson(value)),
  toPrettyJson: fixed([WHOLE], (value) => htmlSafeJson(value, true)),
  toRawJson,
  json: toRawJson,
  fromJson,
  b64enc: fixed([TEXT_ARGUMENT], (text) => Buffer.from(text).toString("base64")),
  b64dec: fixed([TEXT_ARGUMENT], fromBase64),
  sha1sum: digest("sha1"),
  sha256sum: digest("sha256"),
});

function clean(path: string): string {
  return posix.normalize(path).replace(/(?<=.)\/$/s, "");
}

function extension(path: string): string {
  const dot = path.lastIndexOf(".");
  return dot > path.lastIndexOf("/") ? path.slice(dot) : "";
}

export const PATHS: Functions = building({
  base: fixed([TEXT_ARGUMENT], (path) => posix.basename(path) || (path === "" ? "." : "/")),
  dir: fixed([TEXT_ARGUMENT], (path) => clean(path.slice(0, path.lastIndexOf("/") + 1))),
  ext: fixed([TEXT_ARGUMENT], extension),
  clean: fixed([TEXT_ARGUMENT], clean),
  isAbs: fixed([TEXT_ARGUMENT], (path) => path.startsWith("/")),
});
