// Automatic retries of a whole run, by the root `retry_policy`. Those of a step are in `step/run-step.ts`.

import { isJsonObject, type Json } from "../base/json.ts";
import type { Dag } from "../dag/dag.ts";
import type { RunState } from "../store/run-state.ts";
import type { StateKey, StateStore } from "../store/store.ts";
import { queueOf } from "./inspect-dag.ts";
import type { RunOutcome } from "./outcome.ts";
import type { Run } from "./run.ts";

/**
 * Before an attempt that may be retried does any work, a note says so. A scheduler thus finds the failed runs that
 * are owed a retry without reading all the others, also those whose process died before it could tell anyone.
 */
const NOTES = { scope: "dagwright:retries", namespace: "_" };
/** The note of a last attempt. No handler ran for the failures before it, so if its process dies a scheduler must run them. */
const LAST = "last";

export type RunAttempt = Pick<RunState, "runId" | "started" | "attempt" | "automaticRetries" | "resumedBy">;
export type RetryNote = Pick<RunAttempt, "runId" | "attempt">;

export interface OwedRetry {
  /** Which it is, from 1. */
  readonly retry: number;
  readonly notBefore: number;
}

/** How long after this attempt fails the root `retry_policy` runs it again. Undefined when it does not. */
export function retryWaitMs(
  dag: Dag,
  { started, automaticRetries, resumedBy }: RunAttempt,
): number | undefined {
  const policy = dag.blocks.retry_policy;
  if (!isJsonObject(policy) || resumedBy === "stop" || queueOf(dag, started.trigger) === undefined)
    return undefined;
  if (automaticRetries >= numberOr(policy.limit, 0)) return undefined;
  const interval = numberOr(policy.interval_sec, 60);
  const factor = policy.backoff === true ? 2 : numberOr(policy.backoff, 1) || 1;
  const longest = numberOr(policy.max_interval_sec, 0) || Math.max(3600, interval);
  return interval === 0 ? 0 : Math.round(Math.min(interval * factor ** automaticRetries, longest) * 1000);
}

/** No failure handler runs, and no mail is sent, for a failure that will be retried. */
export function willBeRetried({ loaded, journal }: Run, { status }: RunOutcome): boolean {
  return status === "failed" && retryWaitMs(loaded.dag, journal.state) !== undefined;
}

export async function noteRetry(store: StateStore, dag: Dag, attempt: RunAttempt): Promise<void> {
  const waitMs = retryWaitMs(dag, attempt);
  const isLast = attempt.automaticRetries > 0 && attempt.resumedBy !== "stop" && attempt.resumedBy !== "loss";
  if (waitMs !== undefined || isLast)
    await store.writeState(keyOf(attempt), { value: String(waitMs ?? LAST), hash: "", outside: false }, 0);
}

export async function dropRetryNote(store: StateStore, note: RetryNote): Promise<void> {
  await store.deleteState(keyOf(note));
}

export async function retryNotes(store: StateStore): Promise<RetryNote[]> {
  return (await store.listState({ ...NOTES, prefix: "" })).map(({ key }) => {
    const [runId = "", attempt] = key.split("/");
    return { runId, attempt: Number(attempt) };
  });
}

/** The retry of a failed run that a scheduler has yet to queue. */
export async function owedRetry(store: StateStore, state: RunState): Promise<OwedRetry | undefined> {
  const note = state.status === "failed" ? await store.readState(keyOf(state)) : undefined;
  if (note === undefined || note.value === LAST) return undefined;
  return { retry: state.automaticRetries + 1, notBefore: (state.finishedAt ?? 0) + Number(note.value) };
}

function keyOf({ runId, attempt }: RetryNote): StateKey {
  return { ...NOTES, key: `${runId}/${attempt}` };
}

function numberOr(value: Json | undefined, otherwise: number): number {
  return value === undefined || value === null || value === false ? otherwise : Number(value);
}
