import { tryParseJson } from "../../base/json.ts";
import { didYouMean } from "../../base/nearest.ts";
import { type Remedy, UserError } from "../../base/user-error.ts";
import type { Param } from "../../dag/dag.ts";
import { parseParamText } from "../../dag/params.ts";
import { authored, type Value } from "../../values/scope.ts";

export const PASS_BY_NAME: Remedy = {
  command: "Pass each as NAME=value.",
  request: "Correct that and try again.",
};

export interface GivenParam {
  readonly name?: string;
  readonly value: Value;
}

/** What a caller passes to a run. */
export interface GivenParams {
  readonly entries: readonly GivenParam[];
  /** The caller's own text, when that was JSON. */
  readonly json?: Value;
  /** The names were chosen outside, so none may be one that the DAG does not declare, such as PATH. */
  readonly declaredOnly?: boolean;
}

/** The place of one `$n`. The declared parameters come first, in their order. */
export interface Slot {
  name?: string;
  value?: Value;
}

/** Splits a parameter string, then lets `fill` substitute within each value, so that a value stays one value. */
export function paramsFromText(text: string, fill: (value: string) => Value = authored): GivenParams {
  const entries = parseParamText(text).map(({ name, value }) => ({ name, value: fill(value) }));
  const verbatim = isJsonParams(text) && fill(text).text === text;
  return { entries, json: verbatim ? fill(text) : undefined };
}

export function isJsonParams(text: string): boolean {
  return /^\s*[{[]/.test(text) && tryParseJson(text) !== undefined;
}

/** Puts the caller's values in their places. `namedOnly` is for the JSON Schema forms. */
export function bindParams(
  dag: string,
  declared: readonly Param[],
  given: GivenParams,
  namedOnly: boolean,
): Slot[] {
  for (const { name, value } of given.entries) {
    if (value.text.includes("\0"))
      throw new UserError(`The parameter ${name ?? "value"} holds a NUL character. Remove it.`);
  }
  const open = !namedOnly && !(given.declaredOnly && given.entries.some(({ name }) => name !== undefined));
  if (declared.length === 0 && open) return given.entries.map((entry) => ({ ...entry }));
  const slots: Slot[] = declared.map(({ name }) => ({ name }));
  for (const { name, value } of given.entries) {
    if (name === undefined) continue;
    // A bare word in `params` is a default until a caller uses it as a name.
    const slot = slots.find((slot, index) => (slot.name ?? declared[index]?.default) === name);
    if (slot) Object.assign(slot, { name, value });
    else if (!given.declaredOnly) slots.push({ name, value });
    else
      throw new UserError(
        `${dag} has no parameter "${name}", and outside text may set declared ones only. Add it to params.`,
      );
  }

  const positional = given.entries.filter(({ name }) => name === undefined);
  if (positional.length > 0 && namedOnly) {
    throw new UserError(`${dag} takes named parameters only.`, PASS_BY_NAME);
  }
  const free = slots.filter((slot) => !slot.value);
  const unnamed = free.filter((slot) => slot.name === undefined);
  const places = unnamed.length >= positional.length ? unnamed : free;
  if (positional.length > places.length) {
    throw new UserError(
      `${dag} has room for ${places.length} positional parameter(s) but was given ${positional.length}. ` +
        "Quote a value that has spaces, or pass it as NAME=value.",
    );
  }
  for (const [index, { value }] of positional.entries()) Object.assign(places[index] ?? {}, { value });
  return slots;
}

/** A caller may add names of its own, but one that is close to a declared name is more likely a slip. */
export function misspelledParams(declared: readonly Param[], slots: readonly Slot[]): string[] {
  const names = declared.flatMap(({ name }) => name ?? []);
  return slots.slice(declared.length).flatMap(({ name = "" }) => {
    const hint = didYouMean(name, names);
    return hint === "" ? [] : [`The parameter "${name}" is not declared.${hint}`];
  });
}
