// `with.data` of the jq, template and data steps, read so that numbers keep their digits.

import { type ExactJson, isJsonNumber, Numeral } from "../base/exact-json.ts";
import type { Json } from "../base/json.ts";
import type { StepCheckContext } from "../dag/step-type.ts";
import { mapScalars } from "../dag/yaml/node.ts";
import { expand, refuseNul } from "../values/expand.ts";
import type { Scope } from "../values/scope.ts";

/** Options are plain JSON, so a number that JSON would change, such as 1.10, is kept as this prefix and its digits. */
const DIGITS = "!!number ";

/** For a spec's `check`: keeps the digits of the numbers in `with.data`. One such as `0600` becomes text. */
export function keepDigits({ options }: StepCheckContext): void {
  const data = options.get("data");
  if (data === undefined) return;
  const kept = mapScalars(data, (scalar) => {
    const { value, text } = scalar;
    if (typeof value !== "number" || String(value) === text) return scalar;
    return { ...scalar, value: isJsonNumber(text) ? DIGITS + text : text };
  });
  options.set("data", kept);
}

/** Whether `with.data` is text that is still to be parsed, rather than data written as YAML. */
export function isDataText(data: Json): data is string {
  return typeof data === "string" && !isDigits(data);
}

/** `with.data` with the references in its strings filled in. */
export function inlineData(data: Json, scope: Scope): ExactJson {
  if (typeof data === "number") return new Numeral(String(data));
  if (typeof data === "string") {
    if (isDigits(data)) return new Numeral(data.slice(DIGITS.length));
    const { text } = expand(data, scope);
    refuseNul(text, "with.data");
    return text;
  }
  if (typeof data !== "object" || data === null) return data;
  if (Array.isArray(data)) return data.map((item) => inlineData(item, scope));
  return new Map(Object.entries(data).map(([key, item]) => [key, inlineData(item, scope)]));
}

/** `with.data` for people to read: a number that JSON would respell is shown as the text of its digits. */
export function shownData(data: Json): Json {
  if (typeof data === "string") return isDigits(data) ? data.slice(DIGITS.length) : data;
  if (typeof data !== "object" || data === null) return data;
  if (Array.isArray(data)) return data.map(shownData);
  return Object.fromEntries(Object.entries(data).map(([key, item]) => [key, shownData(item)]));
}

function isDigits(text: string): boolean {
  return text.startsWith(DIGITS) && isJsonNumber(text.slice(DIGITS.length));
}
