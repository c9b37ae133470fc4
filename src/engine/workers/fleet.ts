import type { Settings } from "../../config/settings.ts";
import type { Jobs } from "../../dispatch/delivery/jobs.ts";
import type { Look, Workers } from "../../runtime/remote/workers.ts";
import { PostgresStore } from "../../store/postgres/postgres-store.ts";
import { dueAt } from "../../store/queues.ts";
import type { RunState } from "../../store/run-state.ts";
import { sharedReading } from "../../store/shared-reading.ts";
import type { Store } from "../../store/store.ts";
import type { WorkerStore } from "../../store/workers.ts";
import { JournalWatch } from "./journal-watch.ts";

const LOOK_MS = 2000;

export function fleetOf(store: Store, { executionMode }: Settings): Fleet | undefined {
  return store instanceof PostgresStore ? new Fleet(store, executionMode === "distributed") : undefined;
}

/** The workers of a PostgreSQL store, as any process reaches them. BullMQ is loaded only once there is a job. */
export class Fleet implements Workers {
  readonly store: WorkerStore;
  readonly distributed: boolean;
  readonly #postgres: PostgresStore;
  readonly #watch: JournalWatch;
  #jobs: Promise<Jobs> | undefined;

  constructor(postgres: PostgresStore, distributed: boolean) {
    this.store = postgres.workers;
    this.distributed = distributed;
    this.#postgres = postgres;
    this.#watch = new JournalWatch(this.store);
  }

  jobs(): Promise<Jobs> {
    this.#jobs ??= import("../../dispatch/delivery/jobs.ts")
      .then(({ Jobs }) => Jobs.open(this.#postgres.server.config))
      .catch((error: unknown) => {
        this.#jobs = undefined;
        throw error;
      });
    return this.#jobs;
  }

  async deliver({ runId, queued, started }: RunState): Promise<void> {
    if (!queued || started.local || dueAt(queued) > Date.now()) return;
    const lane = { selector: started.selector ?? {}, isChild: started.parentRunId !== undefined };
    try {
      // A worker that starts later finds the run for itself.
      if (!this.#jobs && (await this.store.list()).length === 0) return;
      await (await this.jobs()).add({ lane, runId, dueAt: dueAt(queued) });
    } catch {
      // The next sweep of any worker adds it.
    }
  }

  changed(states: readonly RunState[]): Promise<RunState[]> {
    return this.#watch.changed(states);
  }

  readonly look: () => Promise<Look> = sharedReading(LOOK_MS, async () => {
    const at = performance.now();
    // A run with no selector may have gone to a scheduler, whose death nobody else would record.
    await this.#postgres.settleLostRuns();
    return { at, workers: await this.store.list() };
  });

  async close(): Promise<void> {
    await (await this.#jobs?.catch(() => undefined))?.close();
  }
}
