import { pause } from "../../base/async.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { asChild, checkRunnable, withCallees } from "../../runtime/runnable.ts";
import type { Claim, RunControls } from "../../runtime/runner.ts";
import { RunState } from "../../store/run-state.ts";
import { JournalConflict, unlessTaken } from "../../store/store.ts";
import type { Finished, RunLauncher } from "../run-launcher.ts";

const RELEASE_RETRY_MS = 1000;

/**
 * Takes a queued run and carries it until it ends or waits. Its listener's first event is `run.claimed`.
 * Undefined when nothing ran: its queue is full, another process was quicker, or it cannot start and has failed.
 */
export async function carryQueued(
  carrier: RunLauncher,
  state: RunState,
  claim: Claim,
  controls: RunControls,
): Promise<Finished | undefined> {
  const loaded = await loadQueued(carrier, state, controls);
  if (!loaded) return undefined;
  const { length } = state;
  try {
    await carrier.launch(loaded, controls, state, (runner) => runner.claim(state, claim));
  } catch (error) {
    const wasOurs = state.length > length;
    if (!wasOurs && error instanceof JournalConflict) return undefined;
    if (wasOurs && !(error instanceof JournalConflict)) await release(carrier, state, controls.stop);
    throw error;
  }
  return state.length === length ? undefined : carrier.retain(state, loaded, controls);
}

/** The DAG of a queued run. One that could not run here fails, with the reason. */
export async function loadQueued(
  carrier: RunLauncher,
  state: RunState,
  { listener }: RunControls,
): Promise<LoadedDag | undefined> {
  try {
    const loaded = await carrier.restore(state);
    const own = state.started.parentRunId === undefined ? loaded : { ...loaded, dag: asChild(loaded.dag) };
    for (const dag of withCallees(own, carrier.host.dags)) checkRunnable(dag, carrier.extensions.executors);
    return loaded;
  } catch (cause) {
    const error = `The queued run could not start. ${errorMessage(cause)}`;
    await unlessTaken(carrier.record(state, { type: "run.finished", status: "failed", error }, listener));
    return undefined;
  }
}

/**
 * A run that could not be recorded to its end, say on a full disk, would keep its place in the queue for as long as
 * this process lives. So it is given up as if the process had died, as soon as the store can be written again.
 */
async function release(carrier: RunLauncher, root: RunState, stop: AbortSignal | undefined): Promise<void> {
  const { store } = carrier.host;
  for (;;) {
    try {
      const entries = await store.read(root.runId);
      if (entries.length === 0 || new RunState(root.runId, entries).attempt !== root.attempt) return;
      for (const state of await carrier.history.states({ rootRunId: root.runId, statuses: ["running"] }))
        if (state.worker === undefined) await carrier.record(state, { type: "run.lost" });
      return;
    } catch {
      if (stop === undefined || stop.aborted) return;
      await pause(RELEASE_RETRY_MS, stop);
    }
  }
}
