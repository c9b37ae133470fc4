// The side of a process that has left a run to the workers and waits for it.

import { setTimeout as sleep } from "node:timers/promises";
import { oneLine } from "../base/display-text.ts";
import { UserError } from "../base/user-error.ts";
import { Budget, type BudgetPool } from "../conversation/budget.ts";
import { addUsage, subtractUsage } from "../llm/usage.ts";
import type { FollowOptions, RemoteChild, RunJournal } from "../runtime/host.ts";
import type { RunEvent } from "../store/events.ts";
import { RunState } from "../store/run-state.ts";
import { type Labels, labelText } from "../store/selector.ts";
import { StoreError } from "../store/store.ts";
import {
  anyTakes,
  lostWorkerOf,
  sharedReading,
  type WorkerRecord,
  type WorkerStore,
} from "../store/workers.ts";
import { stopRemote } from "./stop.ts";

/** A follower looks at more than the journal once that has stood still for this long. */
const QUIET_MS = 2000;
const LOOK_MS = 2000;
const POLL_MS = 40;
/** So that a follower gets to heed a stop, although nothing happens. */
const POLLS_PER_WAIT = 5;

/** What the followers in one process share. */
export interface FollowDeps {
  readonly store: WorkerStore;
  readonly watch: JournalWatch;
  deliver(state: RunState): Promise<void>;
}

/** Hands a run over, and keeps its state up to date until it ends or waits elsewhere. */
export async function followRemote(
  pool: FollowDeps,
  journal: RunJournal,
  events: readonly RunEvent[],
  options: FollowOptions,
): Promise<void> {
  const { host, listener, stop, force, detached } = options;
  const { state } = journal;
  const tree = new FollowedTree(pool.watch, options, state);
  if (!detached) await tree.recall(state);
  if (events.length > 0) await journal.record(...events);
  if (state.status === "queued") await pool.deliver(state);
  if (detached) return;
  let quiet = { length: state.length, since: performance.now() };
  let warned: string | undefined;
  while (state.status === "queued" || state.status === "running") {
    // A parent that can no longer record anything leaves its child to whoever takes it up.
    for (const { reason } of [host.lease?.lost ?? stop, stop]) if (reason instanceof StoreError) throw reason;
    if (stop.aborted || state.resumedBy === "stop") await stopRemote(host, pool.store, state, force.aborted);
    await tree.advance();
    if (state.length !== quiet.length) quiet = { length: state.length, since: performance.now() };
    if (performance.now() - quiet.since < QUIET_MS) continue;
    const look = await pool.watch.look();
    // An earlier look may lack the worker that has since taken the run.
    const text = look.at < quiet.since ? undefined : reasonForDelay(state, look.workers);
    if (text === undefined || text === warned) continue;
    warned = text;
    listener?.({ type: "run.warning", text, at: Date.now() }, state);
  }
}

/** Queues a child with what it must know of the runs above it, follows it, and counts what it spent. */
export async function runRemoteChild(
  pool: FollowDeps,
  { journal, resumption, budgets, ancestry, counted, decided }: RemoteChild,
  options: FollowOptions,
): Promise<void> {
  const { state } = journal;
  const { lease } = options.host;
  const poolNamed = (name: string): BudgetPool => pool.store.pool(state.started.rootRunId, name);
  const shares = await Promise.all(budgets.map((budget) => budget.share(counted, poolNamed)));
  const queued = { type: "run.queued" as const, ancestry: { ...ancestry, budgets: shares } };
  const isThere = resumption.length === 0 && state.queued !== undefined;
  const reopening = resumption.map((event) =>
    event.type === "run.resumed" ? { ...event, answered: [...decided] } : event,
  );
  const follow = (): Promise<void> =>
    followRemote(pool, journal, isThere ? [] : [...reopening, queued], options);
  await (lease ? lease.whileWaiting(follow) : follow());
  for (const budget of budgets) budget.note(subtractUsage(state.usage, counted));
}

/** The budgets of the conversations above a child run, which are in other processes. */
export function budgetsAbove(state: RunState, store: WorkerStore): Budget[] {
  const { runId, started, queued } = state;
  return (queued?.ancestry?.budgets ?? []).map(({ owner, limits, spent, pool }, level) => {
    const shared = pool === undefined ? undefined : store.pool(started.rootRunId, pool);
    return new Budget(owner, limits, addUsage(spent, state.usage), shared ?? (() => `${runId} ${level}`));
  });
}

/** Why a run is getting nowhere, if that is for lack of a worker. */
function reasonForDelay(state: RunState, workers: readonly WorkerRecord[]): string | undefined {
  const { selector = {} } = state.started;
  if (state.status === "queued")
    return anyTakes(workers, selector) ? undefined : noWorkerFor(state.runId, selector);
  const lost = lostWorkerOf(workers, state);
  return lost === undefined ? undefined : workerLost(state.runId, lost);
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

/** A run and, where someone listens, those beneath it that may still change. */
class FollowedTree {
  readonly #watch: JournalWatch;
  readonly #options: FollowOptions;
  readonly #states = new Map<string, RunState>();

  constructor(watch: JournalWatch, options: FollowOptions, root: RunState) {
    this.#watch = watch;
    this.#options = options;
    this.#states.set(root.runId, root);
  }

  /** Takes in the children of earlier attempts, so that only what is new of them is shown. */
  async recall(parent: RunState): Promise<void> {
    if (!this.#options.listener) return;
    for (const runId of [...parent.steps.values()].flatMap(({ children }) => [...children.values()])) {
      const child = new RunState(runId, await this.#options.host.store.read(runId));
      if (child.status === "succeeded") continue;
      this.#states.set(runId, child);
      await this.recall(child);
    }
  }

  async advance(): Promise<void> {
    for (const state of await this.#watch.changed([...this.#states.values()]))
      if (this.#states.has(state.runId)) await this.#catchUp(state);
  }

  async #catchUp(state: RunState): Promise<void> {
    const { host, listener } = this.#options;
    const entries = await host.store.read(state.runId, state.length);
    if (entries.length === 0 && (await host.store.read(state.runId)).length === 0)
      throw new UserError(`Run ${state.runId} was deleted before its end could be read. Start it again.`);
    for (const entry of entries) {
      const ended = entry.type === "child.finished" && this.#states.get(entry.childRunId);
      if (ended) await this.#catchUp(ended);
      if (ended && ended.status === "succeeded") this.#states.delete(ended.runId);
      state.apply(entry);
      listener?.(entry, state);
      if (entry.type !== "child.started" || !listener) continue;
      const child = new RunState(entry.childRunId, (await host.store.read(entry.childRunId)).slice(0, 1));
      this.#states.set(child.runId, child);
      listener(child.started, child);
    }
  }
}

/** Looks for new events in all the runs that a process follows, with one query for them all. */
export class JournalWatch {
  /** Lists the workers once in a while, for all followers. The list is no older than `at`, by `performance.now`. */
  readonly look: () => Promise<{ at: number; workers: readonly WorkerRecord[] }>;
  readonly #store: WorkerStore;
  #next: { readonly runIds: Set<string>; readonly lengths: Promise<Map<string, number>> } | undefined;

  constructor(store: WorkerStore, settleLostRuns: () => Promise<void>) {
    this.#store = store;
    this.look = sharedReading(LOOK_MS, async () => {
      const at = performance.now();
      // A run with no selector may have gone to a scheduler, whose death nobody else would record.
      await settleLostRuns();
      return { at, workers: await store.list() };
    });
  }

  /** Those whose journal has grown, as soon as there are any. Empty if there are none for a while. */
  async changed(states: readonly RunState[]): Promise<RunState[]> {
    for (let polls = 0; polls < POLLS_PER_WAIT; polls++) {
      const lengths = await this.#lengths(states);
      const changed = states.filter(({ runId, length }) => lengths.get(runId) !== length);
      if (changed.length > 0) return changed;
    }
    return [];
  }

  #lengths(states: readonly RunState[]): Promise<Map<string, number>> {
    if (!this.#next) {
      const runIds = new Set<string>();
      const lengths = sleep(POLL_MS).then(() => {
        this.#next = undefined;
        return this.#store.lengths([...runIds]);
      });
      this.#next = { runIds, lengths };
    }
    for (const { runId } of states) this.#next.runIds.add(runId);
    return this.#next.lengths;
  }
}
