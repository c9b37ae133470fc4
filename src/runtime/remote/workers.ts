import type { RunState } from "../../store/run-state.ts";
import type { WorkerRecord, WorkerStore } from "../../store/workers.ts";

/** The way to other machines. A host has one only if they can reach its store. */
export interface Workers {
  readonly store: WorkerStore;
  /** A top-level run that names no place goes to a worker. */
  readonly distributed: boolean;
  /** Tells the workers of a run that has been queued. It never throws, since they also find what they were not told of. */
  deliver(state: RunState): Promise<void>;
  /** Those of `states` whose journal has grown, as soon as there are any. Empty if there are none for a while. */
  changed(states: readonly RunState[]): Promise<RunState[]>;
  /** Ends the runs whose process has died, and lists the workers: once in a while, for all who follow a run here. */
  look(): Promise<Look>;
}

export interface Look {
  /** By `performance.now`. What it shows is no older than this. */
  readonly at: number;
  readonly workers: readonly WorkerRecord[];
}

/** A worker's hold on the one run that a host carries. */
export interface WorkerLease {
  readonly worker: string;
  /** Aborted once another worker has the run. */
  readonly lost: AbortSignal;
  /** Lends the run's slot to child runs for as long as `work` waits for one. */
  whileWaiting<Result>(work: () => Promise<Result>): Promise<Result>;
}
