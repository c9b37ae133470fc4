// Go's rules for the truth, order and printing of a template's values.

import { type ExactJson, type ExactJsonMap, Numeral, stringifyExactJson } from "../base/exact-json.ts";
import { UserError } from "../base/user-error.ts";

/** A whole number is a bigint, so that it is exact at any size. */
export type Quantity = bigint | number;

const MOST_DIGITS = 300;
const WHOLE = /^[-+]?\d+$/;
const DECIMAL = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$/;

export function isTrue(value: ExactJson): boolean {
  if (value instanceof Numeral) return Number(value.text) !== 0;
  if (value instanceof Map) return value.size > 0;
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

/** Go visits and prints a map in the order of its keys. */
export function sortedMembers(map: ExactJsonMap): [string, ExactJson][] {
  return [...map].sort(([a], [b]) => compareText(a, b));
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

/** As Go's `%v` prints a value. */
export function formatValue(value: ExactJson, scalar: (part: ExactJson) => string = scalarText): string {
  if (Array.isArray(value)) return `[${value.map((item) => formatValue(item, scalar)).join(" ")}]`;
  if (!(value instanceof Map)) return scalar(value);
  const members = sortedMembers(value).map(([key, item]) => `${scalar(key)}:${formatValue(item, scalar)}`);
  return `map[${members.join(" ")}]`;
}

function scalarText(value: ExactJson): string {
  return value instanceof Numeral ? value.text : String(value ?? "<nil>");
}

export function jsonOf(value: ExactJson, pretty = false): string {
  return stringifyExactJson(value, { pretty, members: sortedMembers });
}

/** For messages. It shows no content, since a secret that is cut short would not be masked. */
export function kindOf(value: ExactJson): string {
  if (value instanceof Numeral) return "a number";
  if (value instanceof Map) return "a map";
  if (Array.isArray(value)) return "a list";
  if (typeof value === "string") return value === "" ? "empty text" : "text";
  return String(value ?? "nil");
}

/** The remedy for a value that should have been a list or a map. */
export function collectionHint(value: ExactJson): string {
  return typeof value === "string" ? "Pass it through fromJson or split first." : "Check the data.";
}

export function isEqual(a: ExactJson, b: ExactJson): boolean {
  if (a === null || b === null) return a === b;
  if (isCollection(a) || isCollection(b)) throw incomparable(a, b);
  if (a instanceof Numeral || b instanceof Numeral) return compareNumbers(a, b) === 0;
  return String(a) === String(b);
}

export function compareValues(a: ExactJson, b: ExactJson): number {
  const order = typeof a === "string" && typeof b === "string" ? compareText(a, b) : compareNumbers(a, b);
  if (order === undefined) throw incomparable(a, b);
  return order;
}

function compareNumbers(a: ExactJson, b: ExactJson): number | undefined {
  const [left, right] = [quantityOf(a), quantityOf(b)];
  if (left === undefined || right === undefined) return undefined;
  return left < right ? -1 : Number(left > right);
}

export function isCollection(value: ExactJson): value is ExactJson[] | ExactJsonMap {
  return Array.isArray(value) || value instanceof Map;
}

function incomparable(a: ExactJson, b: ExactJson): UserError {
  return new UserError(`cannot compare ${kindOf(a)} with ${kindOf(b)}. Compare two numbers or two texts.`);
}

export function numeral(quantity: Quantity): Numeral {
  const text = String(quantity);
  if (text.length <= MOST_DIGITS && Number.isFinite(Number(quantity))) return new Numeral(text);
  throw new UserError(`a number has over ${MOST_DIGITS} digits. Check the arithmetic.`);
}

/** Text that spells a number counts as one, because every parameter and output is text. */
export function quantityOf(value: ExactJson): Quantity | undefined {
  const written = value instanceof Numeral ? value.text : value;
  if (typeof written !== "string" || written.length > MOST_DIGITS) return undefined;
  const text = written.trim();
  if (WHOLE.test(text)) return BigInt(text);
  return DECIMAL.test(text) && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

export function truncated(quantity: Quantity): bigint {
  return typeof quantity === "bigint" ? quantity : BigInt(Math.trunc(quantity));
}
