import { oneLine } from "../base/display-text.ts";
import type { Json } from "../base/json.ts";
import type { Settings } from "../config/settings.ts";
import { dagFilesIn, nameIn } from "../dag-library/dag-files.ts";
import type { Engine } from "../engine/engine.ts";
import { nextFiring } from "../schedule/cron.ts";
import { formatInZone } from "../schedule/time-zone.ts";
import type { RunStatus } from "../store/events.ts";
import { withEngine } from "./context.ts";
import { note, print, printJson, stdoutStyle } from "./output.ts";

interface Listed {
  /** What `start` takes. */
  readonly name: string;
  readonly file: string;
  readonly valid: boolean;
  readonly description: string | null;
  readonly labels: readonly string[];
  readonly schedule: Json;
  readonly nextRunAt: string | null;
  readonly lastRun: { readonly runId: string; readonly status: RunStatus } | null;
}

export function listDags(settings: Settings, text: string, json: boolean): Promise<void> {
  const { timezone } = settings;
  return withEngine(settings, async (engine) => {
    const { folder } = engine.library;
    const files = dagFilesIn(folder).filter((file) => nameIn(folder, file).includes(text));
    const dags = await Promise.all(files.map((file) => describe(engine, file, timezone)));
    if (json) return printJson(dags);
    if (dags.length === 0)
      return note(`No DAG was found in ${folder}. See "dagwright example" for some to start from.`);
    const rows = dags.map(({ name, valid, description, lastRun, nextRunAt }) => [
      oneLine(name, 60),
      lastRun ? stdoutStyle.status(lastRun.status) : "",
      nextRunAt === null ? "" : formatInZone(Date.parse(nextRunAt), timezone),
      valid ? oneLine(description ?? "", 70) : stdoutStyle.paint("red", "does not load; see validate"),
    ]);
    const { renderTable } = await import("../tui/table.ts");
    print(renderTable(["NAME", "LAST RUN", "NEXT RUN", "DESCRIPTION"], rows, stdoutStyle));
  });
}

async function describe(
  { library, history }: Engine,
  file: string,
  timezone: string | undefined,
): Promise<Listed> {
  const dag = library.check(file).file?.dags[0];
  const [last] = await history.states({ file, dag: dag?.name, limit: 1 });
  const next = dag && nextFiring(dag, Date.now(), timezone);
  return {
    name: nameIn(library.folder, file),
    file,
    valid: dag !== undefined,
    description: dag?.description ?? null,
    labels: dag?.labels ?? [],
    schedule: dag?.blocks.schedule ?? null,
    nextRunAt: next === undefined ? null : new Date(next).toISOString(),
    lastRun: last ? { runId: last.runId, status: last.status } : null,
  };
}
