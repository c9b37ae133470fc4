import type { BudgetPool } from "../conversation/budget.ts";
import type { RunState } from "./run-state.ts";
import { type Labels, satisfies } from "./selector.ts";
import type { QueuedRun, Store } from "./store.ts";

/** What a worker says of itself. */
export interface WorkerReport {
  readonly id: string;
  readonly labels: Labels;
  readonly status: "ready" | "draining";
  readonly host: string;
  readonly pid: number;
  readonly maxActiveRuns: number;
  readonly runIds: readonly string[];
  readonly startedAt: string;
}

/** What `workers --json` prints for one. Fields may be added; none changes or goes. */
export interface WorkerRecord extends WorkerReport {
  readonly lastSeenAt: string;
}

/** A run that has been through a queue, and is still in it or running. */
export interface DispatchedRun extends Omit<QueuedRun, "queue"> {
  readonly status: "queued" | "running";
  readonly isChild: boolean;
}

/** The store as one worker writes to it while it has one run, with the children that run in its process. */
export interface HeldStore extends Store {
  /** Aborted, with a `JournalConflict`, once another has the run. From then on nothing can be written. */
  readonly lost: AbortSignal;
}

/** What only a store that machines share can do. */
export interface WorkerStore {
  /** `instance` tells apart two processes that were given one id. */
  report(instance: string, report: WorkerReport): Promise<void>;
  withdraw(instance: string): Promise<void>;
  /** Those that have reported lately, by id. */
  list(): Promise<WorkerRecord[]>;
  /** Deletes the rows that ended processes and runs have left. */
  tidy(): Promise<void>;
  /** It starts empty, and is kept for as long as any run of that top-level run is queued or running. */
  pool(rootRunId: string, name: string): BudgetPool;
  hold(runId: string): HeldStore;
  /** Finds out which of these have lost their run. */
  verify(held: readonly HeldStore[]): Promise<void>;
  /** Ends a run as lost, if a worker still has it at that position. Says whether it did. */
  takeAway(runId: string, position: number): Promise<boolean>;
  /** Those that workers have, and those that wait for a worker under no queue's limit. */
  findUnlimited(): Promise<DispatchedRun[]>;
  /** The runs at any depth beneath this one that wait for a worker or are on one. */
  findRemote(runId: string): Promise<DispatchedRun[]>;
  /** How many events each has. A run that was deleted is left out. */
  lengths(runIds: readonly string[]): Promise<Map<string, number>>;
}

export function anyTakes(workers: readonly WorkerRecord[], selector: Labels): boolean {
  return workers.some(({ status, labels }) => status === "ready" && satisfies(labels, selector));
}

/** The worker that a running run was on, if it has gone. `workers` must have been listed after `state` was read. */
export function lostWorkerOf(workers: readonly WorkerRecord[], state: RunState): string | undefined {
  const { runId, status, worker, attemptStartedAt } = state;
  // A report may not name a run yet, and a worker that was started again has the id without the run.
  const hasIt = ({ id, runIds, startedAt }: WorkerRecord): boolean =>
    runIds.includes(runId) || (id === worker && Date.parse(startedAt) <= attemptStartedAt);
  return status === "running" && !workers.some(hasIt) ? worker : undefined;
}

/** Has one reading serve all who ask while it is under way, or within `ms` after it. */
export function sharedReading<Result>(ms: number, read: () => Promise<Result>): () => Promise<Result> {
  let latest: Promise<Result> | undefined;
  const expire = (): void => {
    latest = undefined;
  };
  return () => {
    latest ??= read().finally(() => setTimeout(expire, ms).unref());
    return latest;
  };
}
