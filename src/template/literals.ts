import type { Numeral } from "../base/exact-json.ts";
import { numeral } from "./numbers.ts";

const ESCAPE = /(?:\\x[\da-fA-F]{2}|\\[0-3][0-7]{2})+|\\(?:u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)/gs;
const LETTERS = "abfnrtv\\\"'";
const ESCAPED = "\x07\b\f\n\r\t\v\\\"'";
const LONGEST_NUMBER = 400;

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
export function quote(text: string): string {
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
