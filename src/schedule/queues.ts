import { queueRun, type RunToQueue } from "../runtime/new-run.ts";
import { owedRetry } from "../runtime/run-retries.ts";
import type { RunControls } from "../runtime/runner.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import { runKind } from "../store/run-kinds.ts";
import type { RunState } from "../store/run-state.ts";
import type { DrainControls } from "./drain.ts";
import type { LaunchedRun, Launcher } from "./launcher.ts";

export type QueueRequest = Omit<RunToQueue, "trigger" | "parentRunId" | "rootRunId"> & {
  readonly trigger: "manual" | "api" | "schedule" | "catchup" | "webhook" | "enqueue";
};

export interface QueueRecord {
  readonly name: string;
  readonly maxConcurrency: number;
  readonly running: number;
  readonly queued: number;
}

/** What a run that needs a scheduler waits for. */
export interface QueueWait {
  /** Undefined for a failed run that a scheduler has yet to queue for its retry. */
  readonly queue?: QueueRecord;
  readonly notBefore?: number;
  /** It is a worker that will take it, and no scheduler. */
  readonly forWorker?: boolean;
  /** Which automatic retry is next, from 1, if that is what it waits for. */
  readonly retry?: number;
}

/** Runs that wait for a process to take them, and the limits that they wait under. */
export class Queues {
  readonly #launcher: Launcher;
  readonly #limits: ReadonlyMap<string, number>;

  constructor(launcher: Launcher, limits: ReadonlyMap<string, number>) {
    this.#launcher = launcher;
    this.#limits = limits;
  }

  limitOf(queue: string): number {
    return this.#limits.get(queue) ?? 1;
  }

  async add(request: QueueRequest): Promise<RunState> {
    const { host, extensions } = this.#launcher;
    const { executors } = extensions;
    if (runKind(request.trigger).checkedWhenQueued)
      await (await import("../dag-library/dry-run.ts")).planRun(
        request.loaded,
        request.params,
        host.dags,
        executors,
      );
    return queueRun({ host, executors, runSecrets: new RunSecrets(host) }, request);
  }

  /**
   * Takes this queued run, if it is due and its queue has room, and runs it until it ends or waits.
   * Undefined when nothing ran, which the run's status explains.
   */
  async run(runId: string, controls: RunControls): Promise<LaunchedRun | undefined> {
    const { runQueued } = await import("./queued-runs.ts");
    return runQueued(this.#launcher, runId, (queue) => this.limitOf(queue), controls);
  }

  /** Runs what is queued, automatic retries too, in this process until `stop`. Returns once those runs have ended. */
  async drain(controls: DrainControls): Promise<void> {
    const { drainQueues } = await import("./drain.ts");
    return drainQueues(this.#launcher, (queue) => this.limitOf(queue), controls);
  }

  /** Those of the config file and those that have runs, by name. */
  async list(): Promise<QueueRecord[]> {
    const loads = new Map((await this.#launcher.host.store.queueLoads()).map((load) => [load.queue, load]));
    return [...new Set([...this.#limits.keys(), ...loads.keys()])].sort().map((name) => {
      const { running = 0, queued = 0 } = loads.get(name) ?? {};
      return { name, maxConcurrency: this.limitOf(name), running, queued };
    });
  }

  /** The ids of a queue's runs, in the order in which they will start. */
  async waitingIn(queue: string, limit?: number): Promise<string[]> {
    return (await this.#launcher.host.store.findQueued({ queue, limit })).map(({ runId }) => runId);
  }

  async waitOf(state: RunState): Promise<QueueWait | undefined> {
    const { status, queued, automaticRetries } = state;
    if (status === "queued" && queued) {
      const queue = (await this.list()).find(({ name }) => name === queued.queue);
      const { notBefore } = queued;
      const { selector, local } = state.started;
      const workers = local || selector ? [] : ((await this.#launcher.host.workers?.list()) ?? []);
      const forWorker = selector !== undefined || workers.length > 0;
      return {
        queue,
        notBefore,
        forWorker,
        retry: notBefore === undefined ? undefined : automaticRetries || undefined,
      };
    }
    return owedRetry(this.#launcher.host.store, state);
  }
}
