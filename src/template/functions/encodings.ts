import { createHash } from "node:crypto";
import { type ExactJson, parseExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { jsonOf } from "../values.ts";
import { building, type Functions, fixed, TEXT, type TemplateFunction, variadic, WHOLE } from "./define.ts";
import { print } from "./strings.ts";

const HTML = new Map(
  Object.entries({ '"': "&#34;", "'": "&#39;", "&": "&amp;", "<": "&lt;", ">": "&gt;", "\0": "\uFFFD" }),
);

function escaper(escaped: (text: string) => string): TemplateFunction {
  return variadic([], WHOLE, (values) => escaped(print(values.map((value) => value ?? "<no value>"))));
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
  return fixed([TEXT], (text) => createHash(algorithm).update(text).digest("hex"));
}

const toRawJson = fixed([WHOLE], (value) => jsonOf(value));

// Empty text is what a parameter that was not given holds.
const fromJson: TemplateFunction = (args, meter) =>
  fixed([TEXT], (text) => (text.trim() === "" ? null : WHOLE(parseExactJson(text, "the text"), meter)))(
    args,
    meter,
  );

export const ENCODINGS: Functions = building({
  html: escaper((text) => text.replace(/["'&<>\0]/g, (character) => HTML.get(character) ?? "")),
  js: escaper((text) => text.replace(/[\\'"<>&=]|[^\p{L}\p{M}\p{N}\p{P}\p{S} \x7f]/gu, inJs)),
  urlquery: escaper((text) => text.replace(/[^\w.~-]+/g, inQuery)),
  toJson: fixed([WHOLE], (value) => htmlSafeJson(value)),
  toPrettyJson: fixed([WHOLE], (value) => htmlSafeJson(value, true)),
  toRawJson,
  json: toRawJson,
  fromJson,
  b64enc: fixed([TEXT], (text) => Buffer.from(text).toString("base64")),
  b64dec: fixed([TEXT], fromBase64),
  sha1sum: digest("sha1"),
  sha256sum: digest("sha256"),
});
