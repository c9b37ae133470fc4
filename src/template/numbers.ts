import { type ExactJson, Numeral } from "../base/exact-json.ts";
import { UserError } from "../base/user-error.ts";

/** A whole number is a bigint, so that it is exact at any size. */
export type Quantity = bigint | number;

const MOST_DIGITS = 300;
const WHOLE = /^[-+]?\d+$/;
const DECIMAL = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$/;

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
