import { UserError } from "../base/user-error.ts";
import type { WorkerSettings } from "../config/worker-config.ts";
import type { Launcher } from "../schedule/launcher.ts";
import type { Queues } from "../schedule/queues.ts";
import { RunState } from "../store/run-state.ts";
import type { Labels } from "../store/selector.ts";
import { anyTakes, lostWorkerOf, type WorkerRecord } from "../store/workers.ts";
import type { WorkerPool } from "./pool.ts";
import type { Worker, WorkerOptions } from "./worker.ts";

/** A queued run that no running worker could take. */
export interface UnmatchedRun {
  readonly runId: string;
  readonly workerSelector: Labels;
}

/** A run that is still `running` by its journal, but whose worker has gone. */
export interface OrphanedRun {
  readonly runId: string;
  readonly worker: string;
}

/** What the front ends can ask about workers. */
export class WorkerDesk {
  readonly #launcher: Launcher;
  readonly #queues: Queues;
  readonly #fleet: WorkerPool | undefined;
  readonly #defaults: WorkerSettings;

  constructor(launcher: Launcher, queues: Queues, fleet: WorkerPool | undefined, defaults: WorkerSettings) {
    this.#launcher = launcher;
    this.#queues = queues;
    this.#fleet = fleet;
    this.#defaults = defaults;
  }

  /** Empty for a store that can have none. */
  async list(): Promise<WorkerRecord[]> {
    return (await this.#fleet?.store.list()) ?? [];
  }

  /** Among this run and those beneath it. */
  async unmatched({ runId, status, started }: RunState): Promise<UnmatchedRun[]> {
    if (!this.#fleet || (status !== "queued" && status !== "running")) return [];
    const workers = await this.list();
    const runs = [
      { runId, status, placement: started.selector },
      ...(await this.#fleet.store.findRemote(runId)),
    ];
    // A running one whose worker has died needs another just as much.
    return runs.flatMap(({ runId, placement }) =>
      typeof placement !== "object" ||
      anyTakes(workers, placement) ||
      workers.some(({ runIds }) => runIds.includes(runId))
        ? []
        : [{ runId, workerSelector: placement }],
    );
  }

  /** Among this run and those beneath it. */
  async orphaned(state: RunState): Promise<OrphanedRun[]> {
    if (!this.#fleet || (state.status !== "queued" && state.status !== "running")) return [];
    const held = new Set((await this.list()).flatMap(({ runIds }) => runIds));
    const suspects = [state, ...(await this.#fleet.store.findRemote(state.runId))].filter(
      ({ runId, status }) => status === "running" && !held.has(runId),
    );
    const { store } = this.#launcher.host;
    const states = await Promise.all(
      suspects.map(async (run) =>
        run instanceof RunState ? run : new RunState(run.runId, await store.read(run.runId)),
      ),
    );
    if (states.every(({ worker }) => worker === undefined)) return [];
    const workers = await this.list();
    return states.flatMap((run) => {
      const worker = lostWorkerOf(workers, run);
      return worker === undefined ? [] : [{ runId: run.runId, worker }];
    });
  }

  /** What `options` leave out comes from the config file. */
  async create(options: WorkerOptions = {}): Promise<Worker> {
    if (!this.#fleet) {
      throw new UserError(
        "A worker needs the PostgreSQL store, which machines can share. Set DAGWRIGHT_DATABASE_URL, " +
          'or use "dagwright scheduler" to run queued runs on this machine.',
      );
    }
    const { Worker } = await import("./worker.ts");
    return new Worker(
      { launcher: this.#launcher, queues: this.#queues, fleet: this.#fleet },
      this.#defaults,
      options,
    );
  }
}
