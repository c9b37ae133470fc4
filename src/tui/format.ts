import { stripControls } from "../base/display-text.ts";
import { costText, formatDuration, tokensOf, tokenTotalText, usageText } from "../base/format.ts";
import { requirePackage } from "../base/require-package.ts";
import type { Usage } from "../llm/usage.ts";

/** Each of these characters takes one column. Other text needs libraries that take longer to load than a list takes to print. */
const PLAIN = /^[ -~…]*$/;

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

/** Exact counts, or empty where no model was used. */
export function formatUsage(usage: Usage): string {
  if (tokensOf(usage) === 0) return "";
  return usageText(usage, String, { cost: costText(usage, { atLeast: "at least " }) });
}

/** Empty where no model was used. */
export function formatCost(usage: Usage): string {
  if (tokensOf(usage) === 0 && !usage.costUsd) return "";
  return costText(usage) ?? "unknown";
}

/** In and out together, or empty for none. */
export function formatTokens(usage: Usage): string {
  return tokenTotalText(usage, compactCount) ?? "";
}

/** Tokens and their cost, as part of a sentence. */
export function formatSpending(usage: Usage): string {
  const cost = formatCost(usage);
  return cost && usageText(usage, compactCount, { cost: cost === "unknown" ? "price unknown" : cost });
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
