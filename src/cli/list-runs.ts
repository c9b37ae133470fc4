import { type CsvColumns, csvReport } from "../base/csv.ts";
import { type RunFilterText, runFilter } from "../history/filters.ts";
import type { History } from "../history/history.ts";
import { addUsage, NO_USAGE } from "../llm/usage.ts";
import type { RunRecord } from "../store/records.ts";
import { formatSpending } from "../tui/format.ts";
import { note, print, printJson, stdoutStyle } from "./output.ts";

export interface HistoryOptions extends RunFilterText {
  readonly format?: string;
  readonly json?: boolean;
}

const COLUMNS: CsvColumns<RunRecord> = {
  runId: (run) => run.runId,
  dag: (run) => run.dag,
  status: (run) => run.status,
  startedAt: (run) => run.startedAt,
  finishedAt: (run) => run.finishedAt,
  parentRunId: (run) => run.parentRunId,
  error: (run) => run.error,
  params: (run) => JSON.stringify(run.params),
  trigger: (run) => run.trigger,
  durationMs: (run) => run.finishedAt && Date.parse(run.finishedAt) - Date.parse(run.startedAt),
  inputTokens: ({ usage }) => usage.inputTokens,
  outputTokens: ({ usage }) => usage.outputTokens,
  cacheReadTokens: ({ usage }) => usage.cacheReadTokens,
  cacheWriteTokens: ({ usage }) => usage.cacheWriteTokens,
  costUsd: ({ usage }) => (usage.unpriced && !usage.costUsd ? undefined : usage.costUsd),
  unpriced: ({ usage }) =>
    usage.unpriced ?? (usage.costUsd === undefined && usage.inputTokens + usage.outputTokens > 0),
};

export async function listRuns(
  history: History,
  options: HistoryOptions,
  whenEmpty: string,
  defaultLimit: number | undefined,
): Promise<void> {
  const filter = runFilter(options);
  if (filter.before !== undefined) await history.state(filter.before);
  const limit = filter.limit ?? defaultLimit;
  const ids = await history.ids({ ...filter, limit: limit && limit + 1 });
  const shown = ids.slice(0, limit);
  const runs = await history.records(shown);
  if (options.json || options.format === "json") printJson(runs);
  else if (options.format === "csv") print(csvReport(COLUMNS, runs));
  else if (runs.length === 0) note(whenEmpty);
  else await printTable(runs);
  if (filter.limit === undefined && shown.length < ids.length)
    note(
      `These are the latest ${limit}. For more, raise --limit; for the next page, add --before ${shown.at(-1)}`,
    );
}

async function printTable(runs: readonly RunRecord[]): Promise<void> {
  const { renderRuns } = await import("../tui/record-tables.ts");
  print(renderRuns(runs, stdoutStyle));
  // A run's usage holds that of its children, so a sum that took in both would count it twice.
  const topLevel = runs.filter((run) => run.parentRunId === null);
  const total = formatSpending(topLevel.map((run) => run.usage).reduce(addUsage, NO_USAGE));
  if (topLevel.length > 1 && total !== "")
    note(`These ${topLevel.length}${topLevel.length < runs.length ? " top-level" : ""} runs: ${total}`);
}
