import { isDeepStrictEqual } from "node:util";
import { isJsonObject, tryParseJson } from "../base/json.ts";
import type { ToolOutcome } from "../conversation/tool.ts";

/** A result that is a DAG's outputs, sorted by name: steps that run side by side finish in any order. */
export function outputsIn(result: string): [name: string, text: string][] | undefined {
  const parsed = tryParseJson(result);
  if (!isJsonObject(parsed)) return undefined;
  const entries = Object.entries(parsed).sort(([a], [b]) => (a < b ? -1 : 1));
  return entries.every((entry): entry is [string, string] => typeof entry[1] === "string")
    ? entries
    : undefined;
}

export function isSameOutcome(a: ToolOutcome, b: ToolOutcome): boolean {
  return (
    a.status === b.status &&
    isDeepStrictEqual(outputsIn(a.result) ?? a.result, outputsIn(b.result) ?? b.result)
  );
}
