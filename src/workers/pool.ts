import { setTimeout as sleep } from "node:timers/promises";
import type { Settings } from "../config/settings.ts";
import type { Look, Workers } from "../runtime/remote/workers.ts";
import { PostgresStore } from "../store/postgres/postgres-store.ts";
import type { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";
import { dueAt } from "../store/store.ts";
import type { WorkerStore } from "../store/workers.ts";
import { sharedReading } from "../store/workers.ts";
import type { JobQueues } from "./job-queues.ts";

const LOOK_MS = 2000;

export function fleetOf(store: Store, { executionMode }: Settings): WorkerPool | undefined {
  return store instanceof PostgresStore ? new WorkerPool(store, executionMode === "distributed") : undefined;
}

/** The workers of a PostgreSQL store, as any process reaches them. BullMQ is loaded only once there is a job. */
export class WorkerPool implements Workers {
  readonly store: WorkerStore;
  readonly distributed: boolean;
  readonly #postgres: PostgresStore;
  readonly #watch: JournalWatch;
  #jobs: Promise<JobQueues> | undefined;

  constructor(postgres: PostgresStore, distributed: boolean) {
    this.store = postgres.workers;
    this.distributed = distributed;
    this.#postgres = postgres;
    this.#watch = new JournalWatch(this.store);
  }

  jobs(): Promise<JobQueues> {
    this.#jobs ??= import("./job-queues.ts")
      .then(({ JobQueues }) => JobQueues.open(this.#postgres.server.config))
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

const POLL_MS = 40;
/** So that a follower gets to heed a stop, although nothing happens. */
const POLLS_PER_WAIT = 5;

/** Looks for new events in all the runs that a process follows, with one query for them all. */
class JournalWatch {
  readonly #store: WorkerStore;
  #next: { readonly runIds: Set<string>; readonly lengths: Promise<Map<string, number>> } | undefined;

  constructor(store: WorkerStore) {
    this.#store = store;
  }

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
