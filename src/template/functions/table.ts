import type { ExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { compareValues, isEqual, isTrue, jsonOf } from "../values.ts";
import { ARITHMETIC } from "./arithmetic.ts";
import { COLLECTIONS } from "./collections.ts";
import {
  ANY,
  type Functions,
  fixed,
  TEXT_ARGUMENT,
  type TemplateFunction,
  variadic,
  WHOLE,
} from "./define.ts";
import { PATTERNS } from "./patterns.ts";
import { ENCODINGS, PATHS, STRING_FUNCTIONS } from "./strings.ts";

function ordered(holds: (order: number) => boolean): TemplateFunction {
  return fixed([WHOLE, WHOLE], (a, b) => holds(compareValues(a, b)));
}

function firstOrLast(settles: (value: ExactJson) => boolean): TemplateFunction {
  return variadic([ANY], ANY, (more, first) => {
    const all = [first, ...more];
    return all.at(all.findIndex(settles)) ?? null;
  });
}

const LOGIC: Functions = {
  and: firstOrLast((value) => !isTrue(value)),
  or: firstOrLast(isTrue),
  not: fixed([ANY], (value) => !isTrue(value)),
  eq: variadic([WHOLE, WHOLE], WHOLE, (more, a, b) => [b, ...more].some((other) => isEqual(a, other))),
  ne: fixed([WHOLE, WHOLE], (a, b) => !isEqual(a, b)),
  lt: ordered((order) => order < 0),
  le: ordered((order) => order <= 0),
  gt: ordered((order) => order > 0),
  ge: ordered((order) => order >= 0),
  deepEqual: fixed([WHOLE, WHOLE], (a, b) => jsonOf(a) === jsonOf(b)),
  empty: fixed([ANY], (value) => !isTrue(value)),
  default: variadic([ANY], ANY, ([value = null], fallback) => (isTrue(value) ? value : fallback)),
  coalesce: variadic([], ANY, (values) => values.find(isTrue) ?? null),
  all: variadic([], ANY, (values) => values.every(isTrue)),
  any: variadic([], ANY, (values) => values.some(isTrue)),
  // A boolean parameter arrives as text, which Go would refuse here.
  ternary: fixed([ANY, ANY, ANY], (yes, no, test) => (isTrue(test) && test !== "false" ? yes : no)),
  fail: fixed([TEXT_ARGUMENT], (message) => {
    throw new UserError(message);
  }),
};

/** None reads the environment, the clock, a file or the network, so a template gives the same text every time. */
export const FUNCTIONS: ReadonlyMap<string, TemplateFunction> = new Map(
  [LOGIC, STRING_FUNCTIONS, ARITHMETIC, COLLECTIONS, ENCODINGS, PATHS, PATTERNS].flatMap((group) =>
    Object.entries(group),
  ),
);
