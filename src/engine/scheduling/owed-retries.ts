import { errorMessage } from "../../base/user-error.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { ownQueue } from "../../runtime/queue-name.ts";
import { FOR_LOSS, retryUnfinished } from "../../runtime/resumption.ts";
import {
  dropRetryNote,
  owedRetry,
  type RetryNote,
  retryNotes,
  retryWaitMs,
} from "../../runtime/run-retries.ts";
import type { RunControls } from "../../runtime/runner.ts";
import type { Launcher } from "../../schedule/launcher.ts";
import { RunState } from "../../store/run-state.ts";
import { StoreError, unlessTaken } from "../../store/store.ts";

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
      await settle(launcher, note, controls).catch((error: unknown) => failed(note.runId, error));
  }
}

async function settle(launcher: Launcher, note: RetryNote, controls: RunControls): Promise<void> {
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
