import { oneLine } from "../../base/display-text.ts";
import { RunState } from "../../store/run-state.ts";
import { type Labels, labelText } from "../../store/selector.ts";
import { unlessTaken } from "../../store/store.ts";
import { anyTakes, lostWorkerOf } from "../../store/workers.ts";
import { Secrets } from "../../values/secrets.ts";
import type { Host } from "../host.ts";
import { Journal } from "../journal.ts";
import { STOPPED } from "../outcome.ts";
import { endWaiting } from "../waiting.ts";

/**
 * Does what can be done now to stop a run that is queued or in another process, and may be repeated.
 * The caller reads from the journal what came of it.
 */
export async function pressStop(host: Host, state: RunState, kills: boolean): Promise<void> {
  const { runId, length, status, resumedBy, started } = state;
  const workers = (await host.workers?.store.list()) ?? [];
  const selector = started.selector ?? {};
  if (status === "queued") {
    // It was waiting for a person, and goes to a worker only for its handlers.
    if (resumedBy !== "stop" || kills || !anyTakes(workers, selector))
      await abortIf(host, runId, (now) => now.length === length);
    return;
  }
  if (resumedBy !== "stop" || kills) await host.store.requestStop(runId, kills ? 2 : 1);
  // A full worker would leave the stop waiting for its other runs, unless one of them lends its slot to a child.
  const mayBorrow = started.parentRunId !== undefined && !kills;
  const withRoom = workers.filter(({ runIds, maxActiveRuns }) => mayBorrow || runIds.length < maxActiveRuns);
  const isHeard = lostWorkerOf(workers, state) === undefined || anyTakes(withRoom, selector);
  if (!isHeard && (await host.workers?.store.takeAway(runId, length)))
    await abortIf(host, runId, ({ lost }) => lost);
}

/** Stops the runs on workers that a run has left behind, such as those of a step that a takeover did not go on with. */
export async function stopStrays(host: Host, runId: string): Promise<void> {
  for (const stray of (await host.workers?.store.findRemote(runId)) ?? [])
    await pressStop(host, new RunState(stray.runId, await host.store.read(stray.runId)), false);
}

/**
 * Ends a run that no process has, with all that waits in it. No handler runs.
 * Throws `JournalConflict` if the run has moved on since `state` was read.
 */
export async function abortAtRest(host: Host, state: RunState, error: string = STOPPED.error): Promise<void> {
  const journal = new Journal(state, { store: host.store, secrets: new Secrets(), listener: undefined });
  await journal.record({ type: "run.finished", status: "aborted", error });
  const stopWaitingChild = (runId: string): Promise<void> =>
    abortIf(host, runId, ({ status }) => status === "waiting");
  await unlessTaken(endWaiting({ journal, stopWaitingChild }));
  await stopStrays(host, state.runId);
}

async function abortIf(host: Host, runId: string, isMeant: (state: RunState) => boolean): Promise<void> {
  const state = new RunState(runId, await host.store.read(runId));
  if (isMeant(state)) await unlessTaken(abortAtRest(host, state));
}

export function noWorkerFor(runId: string, selector: Labels): string {
  const labels = oneLine(labelText(selector), 300);
  // A label may come from outside, and a command that we suggest gets pasted.
  const flags = /^[\w.,=/:@-]+$/.test(labels) ? labels : "…";
  return labels === ""
    ? `Run ${runId} waits for a worker, and no worker is running. Start one with "dagwright worker".`
    : `Run ${runId} waits for a worker, and no worker matches ${labels}. Start one with "dagwright worker --labels ${flags}".`;
}

export function workerLost(runId: string, worker: string): string {
  return `Run ${runId} has lost its worker ${oneLine(worker, 200)}, and waits for a matching worker with a free slot to take it over.`;
}
