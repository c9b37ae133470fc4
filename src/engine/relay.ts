import type { History } from "../history/history.ts";
import type { RunControls } from "../runtime/runner.ts";
import type { Answer } from "./check-decision.ts";
import type { Asked } from "./human-requests.ts";

const NEVER = new AbortController().signal;

/** A worker has nobody to ask, so the person who follows its run is asked once that waits. Gives the first answer. */
export async function relayQuestions(
  all: readonly Asked[],
  history: History,
  { ask, stop = NEVER }: RunControls,
): Promise<Answer | undefined> {
  for (const asked of all) {
    if (!ask || !("call" in asked)) continue;
    const lineage = await history.records(asked.lineage);
    const decision = lineage.some(({ worker }) => worker !== null) && (await ask(asked.call, stop));
    if (!decision) continue;
    const { approved, text } = decision;
    const about = { runId: asked.state.runId, step: asked.step, call: asked.call.callId };
    const inputs = new Map(approved && text !== undefined ? [["answer", text]] : []);
    return {
      ...about,
      decision: approved ? "approve" : "reject",
      inputs,
      reason: approved ? undefined : text,
    };
  }
  return undefined;
}
