// Stops runs that this process is not running.

import { RunState } from "../store/run-state.ts";
import { unlessTaken } from "../store/store.ts";
import { Secrets } from "../values/secrets.ts";
import type { Host } from "./host.ts";
import { Journal } from "./journal.ts";
import { STOPPED } from "./outcome.ts";
import { endWaiting } from "./waiting.ts";

/** Keeps a request to stop a running run standing, without counting as a second one, which would kill. */
export async function repeatStop(host: Host, state: RunState): Promise<void> {
  if (host.workers) await host.workers.stop(host, state);
  else if (state.resumedBy !== "stop") await host.store.requestStop(state.runId, 1);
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
  await host.workers?.stopBeneath(host, state.runId);
}

export async function abortIf(
  host: Host,
  runId: string,
  isMeant: (state: RunState) => boolean,
): Promise<void> {
  const state = new RunState(runId, await host.store.read(runId));
  if (isMeant(state)) await unlessTaken(abortAtRest(host, state));
}
