import { pause } from "../../base/async.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { asChild, checkRunnable, withCallees } from "../../runtime/runnable.ts";
import type { RunControls } from "../../runtime/runner.ts";
import type { LaunchedRun, Launcher } from "../../schedule/launcher.ts";
import { RunState } from "../../store/run-state.ts";
import { JournalConflict, unlessTaken } from "../../store/store.ts";

const RELEASE_RETRY_MS = 1000;

/**
 * Takes a queued run and runs it until it ends or waits. Its listener's first event is `run.claimed`.
 * Undefined when nothing ran: it is not due, its queue is full, another process was quicker, or it could not start.
 */
export async function runQueued(
  launcher: Launcher,
  runId: string,
  limitOf: (queue: string) => number,
  controls: RunControls,
): Promise<LaunchedRun | undefined> {
  const entries = await launcher.history.entries(runId);
  const state = entries.length > 0 ? new RunState(runId, entries) : undefined;
  if (state?.status !== "queued" || state.queued?.queue === undefined || controls.stop?.aborted)
    return undefined;
  if ((state.queued.notBefore ?? 0) > Date.now()) return undefined;
  const claim = { limit: limitOf(state.queued.queue) };
  const loaded = await loadQueued(launcher, state, controls);
  if (!loaded) return undefined;
  const { length } = state;
  try {
    await launcher.launch(loaded, controls, state, (runner) => runner.claim(state, claim));
  } catch (error) {
    const wasOurs = state.length > length;
    if (!wasOurs && error instanceof JournalConflict) return undefined;
    if (wasOurs && !(error instanceof JournalConflict)) await release(launcher, state, controls.stop);
    throw error;
  }
  return state.length === length ? undefined : launcher.retain(state, loaded, controls);
}

/** The DAG of a queued run. One that could not run here fails, with the reason. */
export async function loadQueued(
  launcher: Launcher,
  state: RunState,
  { listener }: RunControls,
): Promise<LoadedDag | undefined> {
  try {
    const loaded = await launcher.restore(state);
    const own = state.started.parentRunId === undefined ? loaded : { ...loaded, dag: asChild(loaded.dag) };
    for (const dag of withCallees(own, launcher.host.dags)) checkRunnable(dag, launcher.extensions.executors);
    return loaded;
  } catch (cause) {
    const error = `The queued run could not start. ${errorMessage(cause)}`;
    await unlessTaken(launcher.record(state, { type: "run.finished", status: "failed", error }, listener));
    return undefined;
  }
}

/**
 * A run that could not be recorded to its end, say on a full disk, would keep its place in the queue for as long as
 * this process lives. So it is given up as if the process had died, as soon as the store can be written again.
 */
async function release(launcher: Launcher, root: RunState, stop: AbortSignal | undefined): Promise<void> {
  const { store } = launcher.host;
  for (;;) {
    try {
      const entries = await store.read(root.runId);
      if (entries.length === 0 || new RunState(root.runId, entries).attempt !== root.attempt) return;
      for (const state of await launcher.history.states({ rootRunId: root.runId, statuses: ["running"] }))
        if (state.worker === undefined) await launcher.record(state, { type: "run.lost" });
      return;
    } catch {
      if (stop === undefined || stop.aborted) return;
      await pause(RELEASE_RETRY_MS, stop);
    }
  }
}
