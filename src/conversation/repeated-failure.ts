import { isDeepStrictEqual } from "node:util";
import { tryParseJson } from "../base/json.ts";
import type { CallState, Thread } from "./thread.ts";
import type { ToolOutcome } from "./tool.ts";

const MOST_REPEATS = 3;
const NOTE =
  "\n[This call has now failed three times or more with the same arguments. Repeating it will not help. " +
  "Change the arguments, try another way, or say what is in the way.]";

/** The result, with a note for a model that keeps making the same failing call. */
export function withRepeatNote(outcome: ToolOutcome, call: CallState, thread: Thread): string {
  if (!isFailure(outcome)) return outcome.result;
  const result = withoutRepeatNote(outcome.result);
  let repeats = 1;
  let mayHaveChanged = false;
  for (const earlier of [...thread.calls.values()].reverse()) {
    if (!earlier.outcome) continue;
    if (!isSameCall(earlier, call)) {
      mayHaveChanged ||= earlier.outcome.status === "succeeded";
      continue;
    }
    // Tests that fail in a new way after each edit are progress.
    const isOtherFailure = mayHaveChanged && withoutRepeatNote(earlier.outcome.result) !== result;
    if (!isFailure(earlier.outcome) || isOtherFailure) break;
    if (++repeats === MOST_REPEATS) return result + NOTE;
  }
  return result;
}

/** What the tool itself gave. */
export function withoutRepeatNote(result: string): string {
  return result.endsWith(NOTE) ? result.slice(0, -NOTE.length) : result;
}

function isFailure({ status }: ToolOutcome): boolean {
  return status === "failed" || status === "invalid";
}

function isSameCall({ part: a }: CallState, { part: b }: CallState): boolean {
  const parsed = (text: string): unknown => tryParseJson(text) ?? text;
  return a.name === b.name && isDeepStrictEqual(parsed(a.arguments), parsed(b.arguments));
}
