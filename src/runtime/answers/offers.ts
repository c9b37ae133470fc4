import type { RunEvent } from "../../store/events.ts";
import type { RunState } from "../../store/run-state.ts";
import type { StateKey, StateSpace, StateStore } from "../../store/store.ts";

export type DecisionEvent = Extract<RunEvent, { type: "step.answered" | "call.answered" }>;

/**
 * An answer on its way to the process that has the run, which alone may append to it. An offer promises nothing:
 * whoever made it waits to see it in the journal. Deleting it is how the run takes it and how its maker takes it
 * back, so only one of those happens.
 */
export interface PostedDecision {
  /** The run that is offered it, and those beneath it down to the one that asks. */
  readonly path: readonly string[];
  /** The step of the first of those that waits. */
  readonly through: string;
  /** The asking step's `order`, which tells this question from a later one of the same step. */
  readonly order: number;
  /** Sealed and masked. */
  readonly event: DecisionEvent;
  /** Set by the run. Without a reason, the question has moved on, and is to be looked at again. */
  readonly declined?: { readonly reason?: string };
}

/** An offer is for one attempt, so no later one, and no later run of the same id, finds it. */
export function postedKey(to: RunState, ticket: string): StateKey {
  return { ...spaceOf(to.started.rootRunId), key: `${to.runId}/${to.attemptStartedAt}/${ticket}` };
}

export function postedTo(store: StateStore, to: RunState): Promise<StateKey[]> {
  return keysIn(store, spaceOf(to.started.rootRunId), postedKey(to, "").key);
}

export async function readPosted(
  store: StateStore,
  key: StateKey,
): Promise<{ offer: PostedDecision; version: number } | undefined> {
  const entry = await store.readState(key);
  return entry && { offer: JSON.parse(entry.value) as PostedDecision, version: entry.version };
}

export async function writePosted(
  store: StateStore,
  key: StateKey,
  offer: PostedDecision,
  replaces = 0,
): Promise<void> {
  await store.writeState(key, { value: JSON.stringify(offer), hash: "", outside: true }, replaces);
}

/** For those whose maker was killed before it could take them back. */
export async function dropPosted(store: StateStore, rootRunId: string): Promise<void> {
  for (const key of await keysIn(store, spaceOf(rootRunId), "")) await store.deleteState(key);
}

async function keysIn(store: StateStore, space: StateSpace, prefix: string): Promise<StateKey[]> {
  const entries = await store.listState({ ...space, prefix });
  return entries.sort((a, b) => a.createdAt - b.createdAt).map(({ key }) => ({ ...space, key }));
}

function spaceOf(rootRunId: string): StateSpace {
  return { scope: "dagwright:answers", namespace: rootRunId };
}
