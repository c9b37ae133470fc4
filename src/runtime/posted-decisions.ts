// How a decision reaches a run that is running: the deciding process posts it, and the run polls for it and records it.
import { errorMessage } from "../base/user-error.ts";
import { Thread } from "../conversation/thread.ts";
import type { DecisionEvent } from "../store/human-request.ts";
import { RunState } from "../store/run-state.ts";
import type { StateKey, StateSpace, StateStore } from "../store/store.ts";
import { Journal } from "./journal.ts";
import { journalDeps } from "./new-run.ts";
import type { Run } from "./run.ts";
import type { RunSecrets } from "./setup/run-secrets.ts";

/**
 * A decision on its way, through the state table, to the process that has the run, which alone may append to it.
 * It promises nothing: the sender waits to see it in the journal. The run takes it by deleting it, and the sender
 * withdraws it the same way, so only one of those happens.
 */
export interface PostedDecision {
  /** The run that it is posted to, and those beneath it down to the one that made the request. */
  readonly path: readonly string[];
  /** The waiting step of `path[0]` that leads to the request. */
  readonly through: string;
  /** The requesting step's `order`, which tells this request from a later one of the same step. */
  readonly order: number;
  /** Sealed and masked. */
  readonly event: DecisionEvent;
  /** Set by the run. Without a reason, the request has changed, and the sender must look again. */
  readonly declined?: { readonly reason?: string };
}

/** A graph that starts no step while posted decisions are recorded. */
interface HeldGraph {
  readonly active: ReadonlySet<string>;
  readonly signal: AbortSignal;
  /** These steps are to be looked at again. */
  takeBack(names: readonly string[]): void;
}

type Checked =
  { readonly requester: RunState; readonly event: DecisionEvent } | NonNullable<PostedDecision["declined"]>;

/** It is for one attempt, so no later one, and no later run of the same id, finds it. */
export function postedKey(to: RunState, ticket: string): StateKey {
  return { ...spaceOf(to.started.rootRunId), key: `${to.runId}/${to.attemptStartedAt}/${ticket}` };
}

export function postedTo(store: StateStore, to: RunState): Promise<StateKey[]> {
  return keysIn(store, spaceOf(to.started.rootRunId), postedKey(to, "").key);
}

export async function readPosted(
  store: StateStore,
  key: StateKey,
): Promise<{ posted: PostedDecision; version: number } | undefined> {
  const entry = await store.readState(key);
  return entry && { posted: JSON.parse(entry.value) as PostedDecision, version: entry.version };
}

export async function writePosted(
  store: StateStore,
  key: StateKey,
  posted: PostedDecision,
  replaces = 0,
): Promise<void> {
  await store.writeState(key, { value: JSON.stringify(posted), hash: "", outside: true }, replaces);
}

/** For those whose sender was killed before it could withdraw them. */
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

/** Records the decisions that are posted to a running run, oldest first. */
export async function recordPostedDecisions(run: Run, graph: HeldGraph): Promise<void> {
  const { store } = run.tree.host;
  for (const key of await postedTo(store, run.journal.state)) {
    const { posted, version } = (await readPosted(store, key)) ?? {};
    if (!posted || posted.declined || graph.active.has(posted.through) || graph.signal.aborted) continue;
    const checked = await check(run, posted, graph);
    if (!("event" in checked)) await writePosted(store, key, { ...posted, declined: checked }, version);
    else if (await store.deleteState(key))
      graph.takeBack(await record(run, posted, checked.requester, checked.event));
  }
}

async function check(
  { tree, journal }: Run,
  posted: PostedDecision,
  { active }: HeldGraph,
): Promise<Checked> {
  const { state } = journal;
  const { event, path, through } = posted;
  const [, child] = path;
  const waiting = state.step(through);
  if (waiting.result.status !== "waiting") return {};
  if (child !== undefined && ![...waiting.children.values()].includes(child)) return {};
  if ([...state.steps.values()].some(({ result }) => result.status === "rejected")) return {};
  const runId = path.at(-1) ?? state.runId;
  const requester = child === undefined ? state : new RunState(runId, await tree.host.store.read(runId));
  if (!isOpen(requester, posted)) return {};
  if (event.type === "call.answered") return { requester, event };

  const inTheWay = requester === state ? event.rewound?.find((name) => active.has(name)) : undefined;
  if (inTheWay !== undefined)
    return {
      reason: `It would run "${inTheWay}" again, which is still running. Push back once that has ended.`,
    };
  try {
    return { requester, event: resealed(event, tree.runSecrets) };
  } catch (error) {
    return { reason: `An input holds a secret that the run's process cannot read: ${errorMessage(error)}` };
  }
}

function isOpen(requester: RunState, { event, order }: PostedDecision): boolean {
  const step = requester.step(event.step);
  if (step.result.status !== "waiting" || step.order !== order) return false;
  if (event.type === "step.answered") return step.result.question !== undefined;
  return new Thread(step.conversation).humanRequests.some(({ callId }) => callId === event.callId);
}

/** The run knows of secrets that the deciding process does not, such as those from files. */
function resealed(
  event: Extract<DecisionEvent, { type: "step.answered" }>,
  runSecrets: RunSecrets,
): DecisionEvent {
  const inputs = Object.entries(event.inputs).map(([name, sealed]) => [
    name,
    runSecrets.secrets.seal(runSecrets.unseal(sealed)),
  ]);
  return { ...event, inputs: Object.fromEntries(inputs) };
}

/** Gives the steps that the decision has changed. */
async function record(
  { tree, journal }: Run,
  { path, through }: PostedDecision,
  requester: RunState,
  event: DecisionEvent,
): Promise<readonly string[]> {
  const woken = { type: "step.woken", step: through, answered: path.slice(1) } as const;
  if (requester !== journal.state) {
    // In this order a crash between the two leaves a request that is made again, not a decision that no step acts on.
    await journal.record(woken);
    await new Journal(requester, journalDeps(tree)).record(event);
  } else if (event.type === "call.answered") await journal.record(event, woken);
  else {
    await journal.record(event);
    return event.rewound ?? [through];
  }
  return [through];
}
