// Checks the options of `runFile` and `runYaml`, and turns them into a request to start a run.
import { resolve } from "node:path";
import { jsonToText } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { Settings } from "../config/settings.ts";
import { labelsOf } from "../config/worker-config.ts";
import type { Dag } from "../dag/dag.ts";
import { isFolder } from "../dag-library/dag-files.ts";
import { planRun } from "../dag-library/dry-run.ts";
import { renamed } from "../dag-library/library.ts";
import type { Engine } from "../engine/engine.ts";
import { NO_USAGE } from "../llm/usage.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { checkRunId, type NewRun } from "../runtime/new-run.ts";
import { asksForWorker, placementIn } from "../runtime/placement.ts";
import type { GivenParams } from "../runtime/setup/params.ts";
import { STORE_VARIABLE } from "../store/postgres/dsn.ts";
import type { Labels, Placement } from "../store/selector.ts";
import { authored, EMPTY_SCOPE, outside } from "../values/scope.ts";
import { Secrets } from "../values/secrets.ts";
import { checkOptions, type Kinds } from "./check-options.ts";
import type { EngineOptions, RunOptions, RunRecord } from "./types.ts";

type RunRequest = Omit<NewRun, "trigger">;

const RUN_OPTIONS: Kinds<RunOptions> = {
  runId: "name",
  name: "name",
  params: "params",
  outside: "flag",
  workingDir: "name",
  tags: "names",
  mode: "mode",
  workerSelector: "labels",
  dryRun: "flag",
  signal: "signal",
};
const NAME = /^[\p{L}_][\p{L}\p{N}_.-]*$/u;

export function checkRunOptions(options: RunOptions): void {
  checkOptions(options, RUN_OPTIONS);
  const { workingDir } = options;
  if (workingDir !== undefined && !isFolder(workingDir))
    throw new UserError(`There is no folder ${resolve(workingDir)}. Create it, or correct "workingDir".`);
}

export function runRequest(loaded: LoadedDag, options: RunOptions, policy: PlacementPolicy): RunRequest {
  const { runId, name, workingDir, tags } = options;
  return {
    loaded: renamed(loaded, name),
    params: givenParams(options),
    runId,
    labels: tags,
    placement: policy.placementOf(loaded.dag, options),
    workingDir: workingDir && resolve(workingDir),
  };
}

/** The record of a run that has passed its checks and will never start. */
export async function dryRecord(
  engine: Engine,
  { loaded, params, runId, labels = [], placement }: RunRequest,
): Promise<RunRecord> {
  if (runId !== undefined) {
    checkRunId(runId);
    if ((await engine.history.entries(runId)).length > 0)
      throw new UserError(`There is already a run "${runId}". Choose another "runId", or leave it out.`);
  }
  const plan = await planRun(loaded, params, engine.library, engine.extensions.executors);
  const unstarted = { status: "not_started", startedAt: null, finishedAt: null, error: null } as const;
  return {
    ...unstarted,
    runId: runId ?? "dry-run",
    dag: plan.dag,
    params: plan.params,
    outputs: {},
    parentRunId: null,
    createdAt: new Date().toISOString(),
    usage: { ...NO_USAGE },
    steps: plan.steps.map(({ name }) => ({
      name,
      ...unstarted,
      exitCode: null,
      attempts: 0,
      stdoutFile: null,
      stderrFile: null,
      childRunIds: [],
      question: null,
      usage: { ...NO_USAGE },
    })),
    handlers: [],
    labels: [...new Set([...loaded.dag.labels, ...labels])],
    artifactsDir: null,
    file: loaded.file.path,
    rootRunId: runId ?? "dry-run",
    trigger: "manual",
    queue: null,
    scheduledAt: null,
    worker: null,
    workerSelector: typeof placement === "object" ? { ...placement } : null,
  };
}

function givenParams({ params = [], outside: isOutside = false }: RunOptions): GivenParams {
  const mark = isOutside ? outside : authored;
  const entries = namedTexts(params).map(([name, text]) => ({ name, value: mark(text) }));
  return { entries, declaredOnly: isOutside };
}

function namedTexts(params: NonNullable<RunOptions["params"]>): [name: string | undefined, text: string][] {
  if (Array.isArray(params)) {
    return params.map(jsonToText).map((word) => {
      const name = word.slice(0, Math.max(0, word.indexOf("=")));
      return NAME.test(name) ? [name, word.slice(name.length + 1)] : [undefined, word];
    });
  }
  return Object.entries(params).flatMap(([name, value]) => {
    if (!NAME.test(name))
      throw new UserError(`"${name}" cannot be a parameter's name. Use letters, digits, "_", "." and "-".`);
    return value === undefined ? [] : [[name, jsonToText(value)]];
  });
}

/** Decides which runs of an engine go to a worker, and to which. */
export class PlacementPolicy {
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
  placementOf(dag: Dag, { mode, workerSelector }: RunOptions): Placement {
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
