import type { RunListener } from "../../runtime/host.ts";
import { queueRun, type RunToQueue } from "../../runtime/new-run.ts";
import { owedRetry } from "../../runtime/run-retries.ts";
import type { RunControls } from "../../runtime/runner.ts";
import { SecretKeeper } from "../../runtime/setup/secret-keeper.ts";
import { RunState } from "../../store/run-state.ts";
import type { Finished, RunLauncher } from "../run-launcher.ts";

export type EnqueueRequest = Omit<RunToQueue, "trigger" | "parentRunId" | "rootRunId"> & {
  readonly trigger: "manual" | "api" | "schedule" | "catchup" | "webhook" | "enqueue";
};

export interface DrainControls {
  /** Nothing more is taken, and the runs in hand are stopped. */
  readonly stop: AbortSignal;
  readonly force: AbortSignal;
  /** Sees the events of every run that is carried or queued for a retry. */
  readonly onEvent?: RunListener;
  /** Told of trouble that is no run's own, such as a store that cannot be read. The work goes on. */
  readonly warn?: (text: string) => void;
}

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
  readonly #carrier: RunLauncher;
  readonly #limits: ReadonlyMap<string, number>;

  constructor(carrier: RunLauncher, limits: ReadonlyMap<string, number>) {
    this.#carrier = carrier;
    this.#limits = limits;
  }

  limitOf(queue: string): number {
    return this.#limits.get(queue) ?? 1;
  }

  async add(request: EnqueueRequest): Promise<RunState> {
    const { host, extensions } = this.#carrier;
    const { executors } = extensions;
    // Someone who is at hand learns of bad parameters now. Any other run fails of them, where history shows it.
    if (["manual", "api", "enqueue"].includes(request.trigger))
      await (await import("../../dag-library/dry-run.ts")).planRun(
        request.loaded,
        request.params,
        host.dags,
        executors,
      );
    return queueRun({ host, executors, keeper: new SecretKeeper(host) }, request);
  }

  /**
   * Takes this queued run, if it is due and its queue has room, and carries it until it ends or waits.
   * Undefined when nothing ran, which the run's status explains.
   */
  async carry(runId: string, controls: RunControls): Promise<Finished | undefined> {
    const { carryQueued } = await import("./queued-run.ts");
    const entries = await this.#carrier.history.entries(runId);
    const state = entries.length > 0 ? new RunState(runId, entries) : undefined;
    if (state?.status !== "queued" || state.queued?.queue === undefined || controls.stop?.aborted)
      return undefined;
    if ((state.queued.notBefore ?? 0) > Date.now()) return undefined;
    return carryQueued(this.#carrier, state, { limit: this.limitOf(state.queued.queue) }, controls);
  }

  /** Those of the config file and those that have runs, by name. */
  async list(): Promise<QueueRecord[]> {
    const loads = new Map((await this.#carrier.host.store.queueLoads()).map((load) => [load.queue, load]));
    return [...new Set([...this.#limits.keys(), ...loads.keys()])].sort().map((name) => {
      const { running = 0, queued = 0 } = loads.get(name) ?? {};
      return { name, maxConcurrency: this.limitOf(name), running, queued };
    });
  }

  /** The ids of a queue's runs, in the order in which they will start. */
  async waitingIn(queue: string, limit?: number): Promise<string[]> {
    return (await this.#carrier.host.store.findQueued({ queue, limit })).map(({ runId }) => runId);
  }

  async waitOf(state: RunState): Promise<QueueWait | undefined> {
    const { status, queued, automaticRetries } = state;
    if (status === "queued" && queued) {
      const queue = (await this.list()).find(({ name }) => name === queued.queue);
      const { notBefore } = queued;
      const { selector, local } = state.started;
      const workers = local || selector ? [] : ((await this.#carrier.host.workers?.store.list()) ?? []);
      const forWorker = selector !== undefined || workers.length > 0;
      return {
        queue,
        notBefore,
        forWorker,
        retry: notBefore === undefined ? undefined : automaticRetries || undefined,
      };
    }
    return owedRetry(this.#carrier.host.store, state);
  }
}
