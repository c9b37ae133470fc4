import { type CsvColumns, csvReport } from "../base/csv.ts";
import { jsonToText } from "../base/json.ts";
import { type CallFilterText, callFilter, type RunFilterText, runFilter } from "../history/filters.ts";
import type { History } from "../history/history.ts";
import { addUsage, NO_USAGE } from "../llm/usage.ts";
import type { CallRecord, RunRecord, ToolStats } from "../store/records.ts";
import { formatSpending } from "../tui/format.ts";
import { renderCalls, renderCallTable, renderToolStats } from "../tui/lists.ts";
import { note, print, printJson, stdoutStyle, terminalWidth } from "./output.ts";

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
  const { renderRuns } = await import("../tui/lists.ts");
  print(renderRuns(runs, stdoutStyle));
  // A run's usage holds that of its children, so a sum that took in both would count it twice.
  const topLevel = runs.filter((run) => run.parentRunId === null);
  const total = formatSpending(topLevel.map((run) => run.usage).reduce(addUsage, NO_USAGE));
  if (topLevel.length > 1 && total !== "")
    note(`These ${topLevel.length}${topLevel.length < runs.length ? " top-level" : ""} runs: ${total}`);
}

type Format = "list" | "table" | "json" | "csv";

export interface CallsOptions extends CallFilterText {
  readonly stats?: boolean;
  readonly format: Format;
  readonly json?: boolean;
}

const NONE = "No tool call matches.";

const CALL_COLUMNS: CsvColumns<CallRecord> = {
  sequence: (call) => call.sequence,
  runId: (call) => call.runId,
  dag: (call) => call.dag,
  step: (call) => call.step,
  callId: (call) => call.callId,
  tool: (call) => call.tool,
  status: (call) => call.status,
  startedAt: (call) => call.startedAt,
  durationMs: (call) => call.durationMs,
  childRunId: (call) => call.childRunId,
  arguments: (call) => jsonToText(call.arguments),
  result: (call) => call.result,
};

const STATS_COLUMNS: CsvColumns<ToolStats> = {
  tool: (stats) => stats.tool,
  count: (stats) => stats.count,
  failed: (stats) => stats.failed,
  failureRate: (stats) => stats.failureRate,
  medianMs: (stats) => stats.medianMs,
  p95Ms: (stats) => stats.p95Ms,
};

export async function listCalls(
  history: History,
  options: CallsOptions,
  defaultLimit: number | undefined,
): Promise<void> {
  const filter = callFilter(options);
  const format = options.json ? "json" : options.format;
  if (options.stats) return printStats(await history.callStats(filter), format);
  const limit = filter.limit ?? defaultLimit;
  const found = await history.calls({ ...filter, limit: limit && limit + 1 });
  const calls = limit === undefined ? found : found.slice(-limit);
  printCalls(calls, format);
  if (filter.limit === undefined && calls.length < found.length)
    note(
      `These are the latest ${limit}. For more, raise --limit; for earlier ones, add --before ${calls[0]?.sequence}`,
    );
}

export function printCalls(calls: readonly CallRecord[], format: Format): void {
  if (format === "json") printJson(calls);
  else if (format === "csv") print(csvReport(CALL_COLUMNS, calls));
  else if (calls.length === 0) note(NONE);
  else print((format === "table" ? renderCallTable : renderCalls)(calls, stdoutStyle, terminalWidth()));
}

function printStats(stats: readonly ToolStats[], format: Format): void {
  if (format === "json") printJson(stats);
  else if (format === "csv") print(csvReport(STATS_COLUMNS, stats));
  else if (stats.length === 0) note(NONE);
  else print(renderToolStats(stats, stdoutStyle));
}
