import { rmSync } from "node:fs";
import type { Dag } from "../dag/dag.ts";
import type { History } from "../history/history.ts";
import { dropRetryNote, retryNotes } from "../runtime/run-retries.ts";
import { markFired } from "../schedule/ledger.ts";
import type { RunStatus } from "../store/events.ts";
import { isOnThisMachine } from "../store/place.ts";
import type { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";

const DAY_MS = 24 * 60 * 60 * 1000;
const ENDED: readonly RunStatus[] = ["succeeded", "partially_succeeded", "failed", "aborted", "rejected"];

/** Deletes a top-level run with its children, logs and artifacts, unless it is running. Says whether it did. */
export async function removeRun(store: Store, history: History, runId: string): Promise<boolean> {
  const family = await history.states({ rootRunId: runId });
  const slot = family.find((state) => state.runId === runId)?.started.scheduledAt;
  if (slot !== undefined) await markFired(store, runId, slot);
  if (!(await store.deleteRun(runId))) return false;
  await (await import("../runtime/answers/offers.ts")).dropPosted(store, runId);
  // The id may be used again.
  for (const state of family)
    if (state.runId === runId && state.status === "failed") await dropRetryNote(store, state);
  for (const { started, prepared, places } of family) {
    // Each of these ends in the run's id, so nothing but the run's own files is in it.
    const last = !prepared?.place || isOnThisMachine(prepared.place) ? prepared : undefined;
    const own = places.length === 0 ? [started] : places.filter(isOnThisMachine);
    for (const folder of [...own.map(({ folder }) => folder), last?.logFolder, last?.artifactsFolder]) {
      if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
    }
  }
  return true;
}

/** Deletes the runs of `latest`'s DAG that its retention no longer covers. Runs that wait, are queued or are owed a retry are kept. */
export async function applyRetention(
  store: Store,
  history: History,
  latest: RunState,
  { retention }: Dag,
): Promise<void> {
  const kept = "days" in retention ? retention.days : retention.runs;
  if (kept <= 0) return;
  const filter = {
    dag: latest.started.dag,
    file: latest.started.source.path,
    topLevel: true,
    statuses: ENDED,
  };
  const expired =
    "days" in retention
      ? await store.findRuns({ ...filter, to: Date.now() - kept * DAY_MS })
      : (await store.findRuns(filter)).slice(kept);
  if (expired.length === 0) return;
  const spared = new Set([latest, ...(await retryNotes(store))].map(({ runId }) => runId));
  for (const runId of expired) if (!spared.has(runId)) await removeRun(store, history, runId);
}
