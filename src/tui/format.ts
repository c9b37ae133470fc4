import { stripControls } from "../base/display-text.ts";
import { costText } from "../base/format.ts";
import { requirePackage } from "../base/require-package.ts";
import type { Usage } from "../llm/usage.ts";
import { formatDuration } from "../runtime/run-log.ts";

/** Local time to the second. */
export function formatTime(iso: string): string {
  const time = new Date(iso);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 19)
    .replace("T", " ");
}

/** To the minute within this year, and otherwise the day. */
export function formatShortTime(iso: string): string {
  const time = formatTime(iso);
  return time.startsWith(`${new Date().getFullYear()}-`) ? time.slice(5, 16) : time.slice(0, 10);
}

/** How long something took, or has taken so far. */
export function elapsed({
  startedAt,
  finishedAt,
}: {
  startedAt: string | null;
  finishedAt: string | null;
}): string {
  if (startedAt === null) return "";
  return formatDuration((finishedAt === null ? Date.now() : Date.parse(finishedAt)) - Date.parse(startedAt));
}

export function formatUsage(usage: Usage): string {
  const { inputTokens, outputTokens, cacheReadTokens } = usage;
  if (inputTokens + outputTokens === 0) return "";
  const cost = costText(usage, { atLeast: "at least " });
  return `${inputTokens} tokens in${cacheReadTokens > 0 ? ` (${cacheReadTokens} cached)` : ""}, ${outputTokens} out${cost ? `, ${cost}` : ""}${estimateNote(usage)}`;
}

/** Empty where no model was used. */
export function formatCost(usage: Usage): string {
  if (usage.inputTokens + usage.outputTokens === 0 && !usage.costUsd) return "";
  return costText(usage) ?? "unknown";
}

/** In and out together, or empty for none. */
export function formatTokens({ inputTokens, outputTokens, estimated }: Usage): string {
  const count = inputTokens + outputTokens;
  return count === 0 ? "" : `${estimated ? "~" : ""}${compactCount(count)}`;
}

/** Tokens and their cost, as part of a sentence. */
export function formatSpending(usage: Usage): string {
  const { inputTokens, outputTokens, cacheReadTokens } = usage;
  const cost = formatCost(usage);
  if (cost === "") return "";
  const cached = cacheReadTokens > 0 ? ` (${compactCount(cacheReadTokens)} cached)` : "";
  const tokens = `${compactCount(inputTokens)} tokens in${cached}, ${compactCount(outputTokens)} out`;
  return `${tokens}, ${cost === "unknown" ? "price unknown" : cost}${estimateNote(usage)}`;
}

function estimateNote({ estimated }: Usage): string {
  return estimated ? " (estimated)" : "";
}

export function compactCount(count: number): string {
  if (count < 1000) return String(count);
  return count < 999_950 ? `${(count / 1000).toFixed(1)}k` : `${(count / 1_000_000).toFixed(1)}M`;
}

/** Text of any origin as lines that are safe to show. */
export function safeLines(text: string): string[] {
  return stripControls(text).split("\n");
}

export function indent(lines: readonly string[], prefix = "  "): string[] {
  return lines.map((line) => (prefix + line).trimEnd());
}

/** Each of these takes one column. Other text needs libraries that take longer to load than a list takes to print. */
const PLAIN = /^[ -~…]*$/;

export function widthOf(line: string): number {
  if (PLAIN.test(line)) return line.length;
  return (requirePackage("string-width") as typeof import("string-width")).default(line);
}

/** Breaks a painted line at the margin, and keeps every space. */
export function wrapExact(line: string, width: number): string[] {
  const wrapAnsi = (requirePackage("wrap-ansi") as typeof import("wrap-ansi")).default;
  return wrapAnsi(line, width, { hard: true, wordWrap: false, trim: false }).split("\n");
}

/** A painted line, cut to the width. */
export function fit(line: string, width: number): string {
  if (widthOf(line) <= width) return line;
  const kept = Math.max(1, width - 1);
  return `${PLAIN.test(line) ? line.slice(0, kept) : wrapExact(line, kept)[0]}…`;
}
