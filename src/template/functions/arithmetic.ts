import type { ExactJson, Numeral } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { checkItems } from "../meter.ts";
import { numeral, type Quantity, quantityOf, truncated } from "../values.ts";
import {
  ANY,
  building,
  COUNT,
  type Functions,
  fixed,
  NUMBER,
  type TemplateFunction,
  variadic,
} from "./define.ts";

type Operation = (a: Quantity, b: Quantity) => Quantity;

/** Enough to keep what a double holds, and few enough that 0.1 + 0.2 is 0.3. */
const SIGNIFICANT_DIGITS = 15;

function operation(
  whole: (a: bigint, b: bigint) => bigint,
  decimal: (a: number, b: number) => number,
): Operation {
  return (a, b) => {
    const result =
      typeof a === "bigint" && typeof b === "bigint"
        ? whole(a, b)
        : withoutNoise(decimal(Number(a), Number(b)));
    // Refuses a product that has grown too long, before the next factor.
    numeral(result);
    return result;
  };
}

function withoutNoise(number: number): number {
  return Number(number.toPrecision(SIGNIFICANT_DIGITS));
}

const add = operation(
  (a, b) => a + b,
  (a, b) => a + b,
);
const subtract = operation(
  (a, b) => a - b,
  (a, b) => a - b,
);
const multiply = operation(
  (a, b) => a * b,
  (a, b) => a * b,
);
const divide = operation(
  (a, b) => a / b,
  (a, b) => a / b,
);
const remainder = operation(
  (a, b) => a % b,
  (a, b) => a % b,
);

function divisor(quantity: Quantity): Quantity {
  if (Number(quantity) === 0) throw new UserError("the divisor is 0. Test it with if first.");
  return quantity;
}

function converted(value: ExactJson): Quantity {
  return value === true ? 1n : (quantityOf(value) ?? 0n);
}

function steps(start: number, stop: number, step: number): Numeral[] {
  const length = checkItems(step === 0 ? 0 : Math.max(0, Math.ceil((stop - start) / step)));
  return Array.from({ length }, (_, index) => numeral(start + index * step));
}

function round(quantity: Quantity, places: number): Quantity {
  const scale = 10 ** places;
  return (Math.sign(Number(quantity)) * Math.round(withoutNoise(Math.abs(Number(quantity)) * scale))) / scale;
}

function extreme(beats: (a: Quantity, b: Quantity) => boolean): TemplateFunction {
  return variadic([NUMBER], NUMBER, (more, first) =>
    numeral(more.reduce((a, b) => (beats(b, a) ? b : a), first)),
  );
}

const toWhole = fixed([ANY], (value) => numeral(truncated(converted(value))));
const largest = extreme((a, b) => a > b);
const smallest = extreme((a, b) => a < b);

export const ARITHMETIC: Functions = building({
  int: toWhole,
  int64: toWhole,
  atoi: toWhole,
  float64: fixed([ANY], (value) => numeral(Number(converted(value)))),
  add: variadic([], NUMBER, (terms) => numeral(terms.reduce(add, 0n))),
  add1: fixed([NUMBER], (term) => numeral(add(term, 1n))),
  sub: fixed([NUMBER, NUMBER], (a, b) => numeral(subtract(a, b))),
  mul: variadic([NUMBER], NUMBER, (factors, first) => numeral(factors.reduce(multiply, first))),
  div: fixed([NUMBER, NUMBER], (a, b) => numeral(divide(a, divisor(b)))),
  mod: fixed([NUMBER, NUMBER], (a, b) => numeral(remainder(a, divisor(b)))),
  max: largest,
  maxf: largest,
  min: smallest,
  minf: smallest,
  floor: fixed([NUMBER], (number) => numeral(typeof number === "bigint" ? number : Math.floor(number))),
  ceil: fixed([NUMBER], (number) => numeral(typeof number === "bigint" ? number : Math.ceil(number))),
  round: fixed([NUMBER, COUNT], (number, places) => numeral(round(number, places))),
  until: fixed([COUNT], (count) => steps(0, count, Math.sign(count))),
  untilStep: fixed([COUNT, COUNT, COUNT], steps),
});
