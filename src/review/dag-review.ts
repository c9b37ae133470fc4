import { statSync } from "node:fs";
import { readTextFile } from "../base/decode-text.ts";
import { isJsonObject, type JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import type { Diagnostic } from "../dag/diagnostic.ts";
import { MAX_FILE_BYTES } from "../dag/limits.ts";
import { nameIn } from "../dag-library/dag-files.ts";
import { Validator } from "../dag-library/validation.ts";
import { schedulesOf, type Timing } from "../dispatch/schedule/schedules.ts";
import { nextFiring } from "../dispatch/schedule/slots.ts";
import type { Engine } from "../engine/engine.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { declaredParams } from "../runtime/setup/param-schema.ts";
import { toolDefinition } from "../tools/definition.ts";
import type { DagDetail, DagSummary, ScheduleView } from "./rest.ts";

export async function dagSummary(
  { library, history }: Engine,
  file: string,
  timezone: string,
): Promise<DagSummary> {
  const dag = library.check(file).file?.dags[0];
  const [last] = await history.records(await history.ids({ file, dag: dag?.name, limit: 1 }));
  const next = dag && nextFiring(dag, Date.now(), timezone);
  return {
    name: nameIn(library.folder, file),
    dag: dag?.name ?? null,
    file,
    valid: dag !== undefined,
    description: dag?.description ?? null,
    labels: dag?.labels ?? [],
    schedules: dag ? scheduleViews(dag) : [],
    nextRunAt: next === undefined ? null : new Date(next).toISOString(),
    lastRun: last ? { runId: last.runId, status: last.status, startedAt: last.startedAt } : null,
  };
}

export async function dagDetail(engine: Engine, file: string, timezone: string): Promise<DagDetail> {
  const { library } = engine;
  const checked = new Validator(library, [file]).check(file);
  const diagnostics: Diagnostic[] = [...checked.diagnostics];
  const loaded = checked.file && { file: checked.file, dag: checked.file.dags[0] };
  const params = await (loaded && paramsSchema(loaded))?.catch((error: unknown) => {
    if (!(error instanceof UserError)) throw error;
    diagnostics.push({ severity: "error", message: error.message, file, line: 1, column: 1, excerpt: "" });
  });
  return {
    ...(await dagSummary(engine, file, timezone)),
    source: checked.file?.text ?? textOfBroken(file),
    diagnostics,
    graph: loaded?.dag.steps.map(({ name, id, depends }) => ({ name, id, depends })) ?? [],
    params: params ?? null,
  };
}

/** Whether `run_config` keeps that from whoever starts the DAG. */
export function isLocked({ blocks }: Dag, what: "param" | "run_id"): boolean {
  return isJsonObject(blocks.run_config) && blocks.run_config[`disable_${what}_edit`] === true;
}

/** A bare word is a default here, where to a model it is a required name. */
async function paramsSchema(loaded: LoadedDag): Promise<JsonObject> {
  const { entries, schema } = await declaredParams(loaded);
  const offered = isLocked(loaded.dag, "param") ? [] : entries;
  const { parameters } = toolDefinition(loaded.dag, { entries: offered, schema });
  return { ...parameters, required: offered.flatMap(({ name, required }) => (required && name) || []) };
}

function scheduleViews(dag: Dag): ScheduleView[] {
  const schedules = schedulesOf(dag);
  const written = (timing: Timing): string =>
    "at" in timing
      ? new Date(timing.at).toISOString()
      : `${timing.zone ? `CRON_TZ=${timing.zone} ` : ""}${timing.cron}`;
  return (["start", "stop", "restart"] as const).flatMap((action) =>
    schedules[action].map((timing) => ({ action, expression: written(timing) })),
  );
}

/** Empty for a file that cannot be read, of which the diagnostics tell. */
function textOfBroken(file: string): string {
  try {
    return statSync(file).size > MAX_FILE_BYTES ? "" : readTextFile(file).text;
  } catch {
    return "";
  }
}
