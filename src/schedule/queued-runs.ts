// What schedulers and workers both do with runs: take a queued one, and queue the retries that are owed.

import { pause } from "../base/async.ts";
import { errorMessage } from "../base/user-error.ts";
import type { LoadedDag, RunListener } from "../runtime/host.ts";
import { asChild, checkRunnable, ownQueue, withCallees } from "../runtime/inspect-dag.ts";
import { FOR_LOSS, retryUnfinished } from "../runtime/resumption.ts";
import { dropRetryNote, owedRetry, type RetryNote, retryNotes, retryWaitMs } from "../runtime/run-retries.ts";
import type { RunControls } from "../runtime/runner.ts";
import { RunState } from "../store/run-state.ts";
import { JournalConflict, StoreError, unlessTaken } from "../store/store.ts";
import type { LaunchedRun, Launcher } from "./launcher.ts";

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
  return state.length === length ? undefined : launcher.pruneOldRuns(state, loaded, controls);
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
 * A run that could not be recorded to its end, say on a full disk, would count against its queue for as long as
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

/** Queues the failed runs that their `retry_policy` runs again. The journal lets only one process do so for each. */
export async function queueOwedRetries(
  launcher: Launcher,
  controls: RunControls,
  failed: (runId: string, error: unknown) => void,
): Promise<void> {
  const { store } = launcher.host;
  const notes = await retryNotes(store);
  if (notes.length === 0) return;
  const running = new Set(await store.findRuns({ statuses: ["running"], topLevel: true }));
  for (const note of notes) {
    if (controls.stop?.aborted) return;
    if (!running.has(note.runId))
      await retryIfOwed(launcher, note, controls).catch((error: unknown) => failed(note.runId, error));
  }
}

async function retryIfOwed(launcher: Launcher, note: RetryNote, controls: RunControls): Promise<void> {
  const { store } = launcher.host;
  const entries = await store.read(note.runId);
  const state = entries.length > 0 ? new RunState(note.runId, entries) : undefined;
  if (state && state.attempt <= note.attempt) {
    // A note is written just ahead of its attempt.
    if (state.attempt < note.attempt || state.status === "queued" || state.status === "running") return;
    const owed = await owedRetry(store, state);
    if ((owed || state.lost) && !(await unlessTaken(requeue(launcher, state, owed?.notBefore, controls))))
      return;
  }
  await dropRetryNote(store, note);
}

/** Without `notBefore` no retry is left, and the run is queued only for its failure handler and mail. */
async function requeue(
  launcher: Launcher,
  state: RunState,
  notBefore: number | undefined,
  controls: RunControls,
): Promise<void> {
  let loaded: LoadedDag;
  try {
    loaded = await launcher.restore(state);
  } catch (error) {
    if (error instanceof StoreError) throw error;
    const text = `The run is not retried, since its DAG does not load here. ${errorMessage(error)}`;
    return launcher.record(state, { type: "run.warning", text }, controls.listener);
  }
  const { dag } = loaded;
  if (notBefore !== undefined && retryWaitMs(dag, state) === undefined) return;
  const resumed =
    notBefore === undefined ? FOR_LOSS : { ...retryUnfinished(dag, state), automatic: true as const };
  const queued = { type: "run.queued" as const, queue: state.started.queue ?? ownQueue(dag), notBefore };
  await launcher.launch(loaded, controls, state, (runner) =>
    runner.requeue(state, resumed, queued, () => launcher.endAbandoned(state)),
  );
}

/** What a scheduler or a worker logs of a run that it has taken. */
export function logRun(
  say: (line: string, trouble?: boolean) => void,
  ...[event, state]: Parameters<RunListener>
): void {
  const run = `${state.started.dag}: run ${state.runId}`;
  if (event.type === "run.claimed") say(`${run} started`);
  else if (event.type === "run.lost") say(`${run} has lost worker ${state.worker}`, true);
  else if (event.type === "run.warning") say(`${run}: ${event.text}`, true);
  else if (event.type === "run.queued") say(`${run} is queued for a retry`);
  else if (event.type === "run.finished") {
    const cause = event.error === undefined ? "" : `: ${event.error}`;
    say(`${run} ${event.status.replace("_", " ")}${cause}`, event.status === "failed");
  }
}
