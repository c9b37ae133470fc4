import { type CsvColumns, csvReport } from "../base/csv.ts";
import { jsonToText } from "../base/json.ts";
import { type CallFilterText, callFilter } from "../history/filters.ts";
import type { History } from "../history/history.ts";
import type { ToolStats } from "../store/call-stats.ts";
import type { CallRecord } from "../store/records.ts";
import { renderCalls, renderCallTable, renderToolStats } from "../tui/record-tables.ts";
import { note, print, printJson, stdoutStyle, terminalWidth } from "./output.ts";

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
