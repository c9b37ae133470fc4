import { errorMessage } from "../base/user-error.ts";
import type { Extensions } from "../dag-library/extensions.ts";
import type { History } from "../history/history.ts";
import { withRoomForReplays } from "../replay/replay-runs.ts";
import { restoreDag } from "../runtime/dag-source.ts";
import { type Executor, withExecutors } from "../runtime/executor.ts";
import type { Host, LoadedDag, WorkerLease } from "../runtime/host.ts";
import { Journal } from "../runtime/journal.ts";
import { type OwedRetry, owedRetry } from "../runtime/run-retries.ts";
import { endAbandoned, type RunControls, Runner } from "../runtime/runner.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import type { Launcher } from "../schedule/launcher.ts";
import { cleanupNoteFiles } from "../steps/docker/cleanup-notes.ts";
import type { RunEvent } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";
import { type CallOpening, callDag, isOutsideCall, withCallExecutor } from "./call-run.ts";
import { type Asked, humanRequestsIn } from "./human-requests.ts";
import { applyRetention } from "./remove-run.ts";

/** A run that has ended or waits, with the DAG that it ran. */
export interface Finished {
  readonly state: RunState;
  readonly loaded: LoadedDag;
  /** What it waits for. */
  readonly asked: readonly Asked[];
  /** What was answered to let it go on. */
  readonly answered?: Asked;
  /** The answer went to the process that has the run, which may not have ended. `position` is from before that. */
  readonly handedOver?: { readonly position: number };
  /** Set when its `retry_policy` has a scheduler run it again. */
  readonly retry?: OwedRetry;
}

/** What every way of starting, taking up or ending a top-level run has in common. */
export class RunLauncher implements Launcher {
  readonly host: Host;
  readonly history: History;
  readonly extensions: Extensions;
  readonly #executors: Readonly<Record<string, Executor>>;

  constructor(
    host: Host,
    history: History,
    extensions: Extensions,
    executors: Readonly<Record<string, Executor>> = {},
  ) {
    this.#executors = executors;
    this.host = host;
    this.history = history;
    this.extensions = extensions;
  }

  /** For the one run that a worker has taken. `executors` replace the usual ones. */
  holding(store: Store, tenure: WorkerLease, executors: Readonly<Record<string, Executor>>): RunLauncher {
    return new RunLauncher({ ...this.host, store, lease: tenure }, this.history, this.extensions, executors);
  }

  /** Gives `work` a runner, which is traced if the DAG asks. `earlier` is the run that it will take up again. */
  async launch(
    loaded: LoadedDag,
    controls: RunControls,
    earlier: RunState | undefined,
    work: (runner: Runner) => Promise<RunState>,
    opening?: CallOpening,
  ): Promise<RunState> {
    const { host } = this;
    const executors = withCallExecutor(withExecutors(this.extensions.executors, this.#executors), opening);
    const carry = (listener: RunControls["listener"]): Promise<RunState> =>
      work(new Runner(host, executors, loaded, { ...controls, listener }));
    const { listener } = controls;
    // A child on a worker is traced by whoever follows it for the top-level run.
    const isChild = host.lease !== undefined && earlier?.started.parentRunId !== undefined;
    if (loaded.dag.blocks.otel === undefined || isChild) return carry(listener);
    return (await import("../tracing/traced.ts")).traced({ host, loaded, listener, earlier }, carry);
  }

  async restore(state: RunState): Promise<LoadedDag> {
    const loaded = await restoreDag(this.host, state);
    return isOutsideCall(state) ? callDag(this.host.dags, loaded) : loaded;
  }

  /** Adds to a run that no process has. Throws `JournalConflict` if the run has moved on since `state` was read. */
  record(state: RunState, events: RunEvent | RunEvent[], listener?: RunControls["listener"]): Promise<void> {
    const { secrets } = new RunSecrets(this.host);
    return new Journal(state, { store: this.host.store, secrets, listener }).record(...[events].flat());
  }

  async finished(state: RunState, loaded: LoadedDag): Promise<Finished> {
    const retry = await owedRetry(this.host.store, state);
    return { state, loaded, asked: await humanRequestsIn(state, this.history), retry };
  }

  /** Deletes the runs that a new one has made too old. */
  async retain(state: RunState, loaded: LoadedDag, controls: RunControls): Promise<Finished> {
    const { store } = this.host;
    await withRoomForReplays(store, loaded.dag, state)
      .then((dag) => applyRetention(store, this.history, state, dag))
      .catch((error: unknown) => {
        const text = `Old runs could not be deleted: ${errorMessage(error)}`;
        controls.listener?.({ type: "run.warning", text, at: Date.now() }, state);
      });
    return this.finished(state, loaded);
  }

  /** Ends the processes and containers that outlived the process of a lost run. */
  async endAbandoned(state: RunState): Promise<void> {
    const { dag } = await restoreDag(this.host, state);
    await endAbandoned(this.host, state, dag.maxCleanUpTimeSec, new AbortController().signal);
    const carriers = state.places.map(({ carrier }) => carrier);
    const family = (await this.history.states({ rootRunId: state.started.rootRunId }))
      // A child that a worker has outlives its parent's process.
      .filter(({ runId, status }) => runId === state.runId || status !== "running")
      // A takeover is of one process's runs. Another that waits for an answer still needs its container.
      .filter(({ place }) => !this.host.lease || carriers.includes(place?.carrier));
    const notes = family.flatMap(({ folder }) => cleanupNoteFiles(folder));
    if (notes.length === 0) return;
    const { cleanUpFromNotes } = await import("../steps/docker/cleanup.ts");
    await cleanUpFromNotes(notes, new RunSecrets(this.host), dag.maxCleanUpTimeSec * 1000);
  }
}
