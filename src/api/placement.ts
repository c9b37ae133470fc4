import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import { labelsOf } from "../config/worker-config.ts";
import type { Dag } from "../dag/dag.ts";
import { asksForWorker, placementIn } from "../runtime/placement.ts";
import { STORE_VARIABLE } from "../store/postgres/dsn.ts";
import type { Labels, Placement } from "../store/selector.ts";
import { EMPTY_SCOPE } from "../values/scope.ts";
import { Secrets } from "../values/secrets.ts";
import type { EngineOptions, RunOptions } from "./types.ts";

/** Decides which runs of an engine go to a worker, and to which. */
export class Placer {
  readonly #hasWorkers: boolean;
  readonly #distributed: boolean;
  readonly #selector: Labels;

  constructor(settings: Settings, { defaultMode, workerSelector }: EngineOptions) {
    this.#hasWorkers = settings.databaseUrl !== undefined;
    this.#distributed = settings.executionMode === "distributed";
    if (defaultMode === "distributed") this.needWorkers("Distributed mode");
    this.#selector = this.#checked(workerSelector) ?? {};
  }

  /** Undefined leaves it to the DAG. */
  place(dag: Dag, { mode, workerSelector }: RunOptions): Placement {
    if (mode === "local") {
      if (workerSelector === undefined) return "local";
      throw new UserError('A run in mode "local" goes to no worker. Leave out "mode" or "workerSelector".');
    }
    if (mode === "distributed") this.needWorkers("Distributed mode");
    const chosen = this.#checked(workerSelector);
    if (chosen || asksForWorker(dag)) return chosen;
    const byDefault = this.#distributed && dag.blocks.worker_selector !== "local";
    return this.#hasWorkers && (mode === "distributed" || byDefault) ? this.#selector : undefined;
  }

  needWorkers(subject: string): void {
    if (this.#hasWorkers) return;
    throw new UserError(
      `${subject} needs the PostgreSQL store, which machines can share. Give createEngine a "databaseUrl", or set ${STORE_VARIABLE}.`,
    );
  }

  #checked(selector: Labels | undefined): Labels | undefined {
    if (selector === undefined) return undefined;
    this.needWorkers('"workerSelector"');
    const labels = labelsOf(selector);
    // For its limit on size, which holds for a DAG's selector too.
    placementIn(labels, EMPTY_SCOPE, new Secrets());
    return labels;
  }
}
