import type { Extensions } from "../dag-library/extensions.ts";
import type { History } from "../history/history.ts";
import type { Executor } from "../runtime/executor.ts";
import type { Host, LoadedDag, WorkerLease } from "../runtime/host.ts";
import type { OwedRetry } from "../runtime/run-retries.ts";
import type { RunControls, Runner } from "../runtime/runner.ts";
import type { RunEvent } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";

/** How queues and workers get a run going. The engine's `RunLauncher` implements it. */
export interface Launcher {
  readonly host: Host;
  readonly history: History;
  readonly extensions: Extensions;
  launch(
    loaded: LoadedDag,
    controls: RunControls,
    earlier: RunState | undefined,
    work: (runner: Runner) => Promise<RunState>,
  ): Promise<RunState>;
  /** The DAG as it was when the run started. */
  restore(state: RunState): Promise<LoadedDag>;
  record(state: RunState, events: RunEvent | RunEvent[], listener?: RunControls["listener"]): Promise<void>;
  /** Deletes the runs that this one has made too old. */
  pruneOldRuns(state: RunState, loaded: LoadedDag, controls: RunControls): Promise<LaunchedRun>;
  /** Ends the processes and containers that a lost run left. */
  endAbandoned(state: RunState): Promise<void>;
  /** A launcher for the one run that a worker has taken. */
  holding(store: Store, lease: WorkerLease, executors: Readonly<Record<string, Executor>>): Launcher;
}

/** A run that has ended or waits. */
export interface LaunchedRun {
  readonly state: RunState;
  readonly retry?: OwedRetry;
}
