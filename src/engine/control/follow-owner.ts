import { pause } from "../../base/async.ts";
import type { History } from "../../history/history.ts";
import type { RunControls } from "../../runtime/runner.ts";
import { RunState } from "../../store/run-state.ts";

const POLL_MS = 200;
const NEVER = new AbortController().signal;

/** Shows a run that another process has from `position` on, until it ends or waits. `stop` only ends the following. */
export async function followOwner(
  history: History,
  runId: string,
  position: number,
  { listener, stop = NEVER }: RunControls,
): Promise<RunState> {
  const state = new RunState(runId, (await history.entries(runId)).slice(0, position));
  for (;;) {
    for (const entry of await history.entries(runId, state.length)) {
      state.apply(entry);
      listener?.(entry, state);
    }
    if (stop.aborted || (state.status !== "running" && state.status !== "queued")) return state;
    await pause(POLL_MS, stop);
    await history.settleLost();
  }
}
