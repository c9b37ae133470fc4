import type { Asked } from "../engine/control/asked.ts";
import { safeLines } from "./format.ts";
import { howToAnswer } from "./questions.ts";

/** What a run and those beneath it wait for, each with the command that answers it. */
export function waitingLines(asked: readonly Asked[]): string[] {
  return asked.flatMap((one) => ["", ...safeLines(howToAnswer(one.state.runId, one))]);
}
