// Reads checked YAML nodes as the plain values of a `Dag`.

import type { Json, JsonObject } from "../../base/json.ts";
import { errorMessage } from "../../base/user-error.ts";
import { splitWords } from "../../values/words.ts";
import type { Report } from "../diagnostic.ts";
import type { Assignment } from "../step.ts";
import { itemsOf, type Mapping, type Node, toJson, toJsonObject, toText } from "../yaml/node.ts";

/** Drops the keys whose value is undefined, so that a `Dag` equals its JSON. */
export function withoutUndefined<T extends object>(object: T): T {
  const kept: Partial<T> = {};
  for (const key in object) if (object[key] !== undefined) kept[key] = object[key];
  return kept as T;
}

/** From a map, a list of maps or a list of `NAME=value`. */
export function assignments(node: Node | undefined): Assignment[] {
  return itemsOf(node).flatMap((item): Assignment[] => {
    if (item.kind === "map")
      return item.entries().map(({ key, value }) => ({ name: key, value: toText(value) }));
    const [name = "", ...value] = toText(item).split("=");
    return [{ name, value: value.join("=") }];
  });
}

/** The `shell` of a document or of a step's options, with its `shell_args`. */
export function shellWords(holder: Mapping, report: Report): string[] | undefined {
  const written = holder.text("shell");
  try {
    const words = written === undefined ? holder.texts("shell") : splitWords(written);
    return words.length === 0 ? undefined : [...words, ...holder.texts("shell_args")];
  } catch (error) {
    report.error(holder.locationOf("shell"), errorMessage(error));
    return undefined;
  }
}

export function jsonAt(holder: Mapping, key: string): Json | undefined {
  const node = holder.get(key);
  return node && toJson(node);
}

export function objectAt(holder: Mapping, key: string): JsonObject | undefined {
  const node = holder.map(key);
  return node && toJsonObject(node);
}

export function oneOf<const T extends string>(
  written: string | undefined,
  choices: readonly T[],
): T | undefined {
  return choices.find((choice) => choice === written);
}
