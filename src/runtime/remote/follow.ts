import { UserError } from "../../base/user-error.ts";
import { Budget, type BudgetPool } from "../../conversation/budget.ts";
import { addUsage, subtractUsage } from "../../llm/usage.ts";
import type { RunAncestry, RunEvent } from "../../store/events.ts";
import { RunState } from "../../store/run-state.ts";
import { StoreError } from "../../store/store.ts";
import { anyTakes, lostWorkerOf, type WorkerRecord } from "../../store/workers.ts";
import type { Host, RunListener } from "../host.ts";
import type { Journal } from "../journal.ts";
import { isWithinRetry } from "../resumption.ts";
import type { Run } from "../run.ts";
import { callChain } from "../run.ts";
import { noWorkerFor, pressStop, workerLost } from "./stop.ts";
import type { Workers } from "./workers.ts";

/** A follower looks at more than the journal once that has stood still for this long. */
const QUIET_MS = 2000;

interface Following {
  readonly host: Host;
  readonly workers: Workers;
  readonly listener: RunListener | undefined;
  readonly stop: AbortSignal;
  readonly force: AbortSignal;
}

/** Records `events`, which leave the run queued unless the workers have it already. */
export async function handOver(
  workers: Workers,
  journal: Journal,
  events: readonly RunEvent[],
): Promise<void> {
  if (events.length > 0) await journal.record(...events);
  if (journal.state.status === "queued") await workers.deliver(journal.state);
}

/** Hands a run over, and keeps its state up to date until it ends or waits elsewhere. */
export async function followRemote(
  following: Following,
  journal: Journal,
  ...events: RunEvent[]
): Promise<void> {
  const { host, workers, listener, stop, force } = following;
  const { state } = journal;
  const family = new Watched(following, state);
  await family.recall(state);
  await handOver(workers, journal, events);
  let quiet = { length: state.length, since: performance.now() };
  let warned: string | undefined;
  while (state.status === "queued" || state.status === "running") {
    // A parent that can no longer record anything leaves its child to whoever takes it up.
    for (const { reason } of [host.lease?.lost ?? stop, stop]) if (reason instanceof StoreError) throw reason;
    if (stop.aborted || state.resumedBy === "stop") await pressStop(host, state, force.aborted);
    await family.advance();
    if (state.length !== quiet.length) quiet = { length: state.length, since: performance.now() };
    if (performance.now() - quiet.since < QUIET_MS) continue;
    const look = await workers.look();
    // An earlier look may lack the worker that has since taken the run.
    const text = look.at < quiet.since ? undefined : holdUp(state, look.workers);
    if (text === undefined || text === warned) continue;
    warned = text;
    listener?.({ type: "run.warning", text, at: Date.now() }, state);
  }
}

function holdUp(state: RunState, workers: readonly WorkerRecord[]): string | undefined {
  const { selector = {} } = state.started;
  if (state.status === "queued")
    return anyTakes(workers, selector) ? undefined : noWorkerFor(state.runId, selector);
  const lost = lostWorkerOf(workers, state);
  return lost === undefined ? undefined : workerLost(state.runId, lost);
}

/** A run and, where someone listens, those beneath it that may still change. */
class Watched {
  readonly #following: Following;
  readonly #states = new Map<string, RunState>();

  constructor(following: Following, root: RunState) {
    this.#following = following;
    this.#states.set(root.runId, root);
  }

  /** Takes in the children of earlier attempts, so that only what is new of them is shown. */
  async recall(parent: RunState): Promise<void> {
    if (!this.#following.listener) return;
    for (const runId of [...parent.steps.values()].flatMap(({ children }) => [...children.values()])) {
      const child = new RunState(runId, await this.#following.host.store.read(runId));
      if (child.status === "succeeded") continue;
      this.#states.set(runId, child);
      await this.recall(child);
    }
  }

  async advance(): Promise<void> {
    for (const state of await this.#following.workers.changed([...this.#states.values()]))
      if (this.#states.has(state.runId)) await this.#catchUp(state);
  }

  async #catchUp(state: RunState): Promise<void> {
    const { host, listener } = this.#following;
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

interface RemoteChild {
  readonly journal: Journal;
  /** What reopens a child of an earlier attempt. */
  readonly resumption: readonly RunEvent[];
  readonly budgets: readonly Budget[];
}

/** Leaves a child to the workers, unless they have it already, and waits until it ends or waits. */
export async function awaitRemoteChild(
  parent: Run,
  workers: Workers,
  { journal, resumption, budgets }: RemoteChild,
  signal: AbortSignal,
): Promise<void> {
  const { host, listener, force, nesting, rootName, answered } = parent.tree;
  const { state } = journal;
  const counted = parent.journal.state.usageOfChild(state.runId);
  const poolNamed = (name: string): BudgetPool => workers.store.pool(state.started.rootRunId, name);
  const ancestry: RunAncestry = {
    rootDag: rootName,
    callers: callChain(parent),
    withinRetry: isWithinRetry(parent),
    budgets: await Promise.all(budgets.map((budget) => budget.share(counted, poolNamed))),
  };
  const isThere = resumption.length === 0 && state.queued !== undefined;
  const reopening = resumption.map((event) =>
    event.type === "run.resumed" ? { ...event, answered: [...answered] } : event,
  );
  const events = isThere ? [] : [...reopening, { type: "run.queued" as const, ancestry }];
  const follow = (): Promise<void> =>
    followRemote({ host, workers, listener, stop: signal, force }, journal, ...events);
  await (host.lease ? host.lease.whileWaiting(follow) : follow());
  for (const budget of budgets) budget.note(subtractUsage(state.usage, counted));
  nesting.learnFrom(state.error);
}

/** The budgets of the conversations above a child run, which are in other processes. */
export function budgetsAbove(state: RunState, workers: Workers | undefined): Budget[] {
  const { runId, started, queued } = state;
  return (queued?.ancestry?.budgets ?? []).map(({ owner, limits, spent, pool }, level) => {
    const shared = pool === undefined ? undefined : workers?.store.pool(started.rootRunId, pool);
    return new Budget(owner, limits, addUsage(spent, state.usage), shared ?? (() => `${runId} ${level}`));
  });
}
