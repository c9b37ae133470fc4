import { costText, plural, tokenTotalText, usageText } from "../../base/format.ts";
import type { Usage } from "../../llm/usage.ts";

export const NONE = "–";

const WHOLE = new Intl.NumberFormat("en");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" } as const;
const TIME = new Intl.DateTimeFormat(undefined, CLOCK);
const DAY = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export function countText(value: number): string {
  return WHOLE.format(value);
}

export function countOfText(value: number, noun: string): string {
  return plural(value, noun, countText);
}

export function compactText(value: number): string {
  return value < 10_000 ? countText(value) : COMPACT.format(value);
}

export function sizeText(size: number): string {
  if (size < 1000) return `${size} B`;
  const power = Math.min(3, Math.floor(Math.log10(size) / 3));
  return `${(size / 1000 ** power).toFixed(1)} ${["", "kB", "MB", "GB"][power]}`;
}

export function durationText(milliseconds: number | null | undefined): string {
  if (milliseconds === null || milliseconds === undefined) return NONE;
  if (milliseconds < 1000) return `${Math.max(0, Math.round(milliseconds))} ms`;
  if (milliseconds < 60_000) return `${(milliseconds / 1000).toFixed(1)} s`;
  const minutes = Math.floor(milliseconds / 60_000);
  if (minutes < 60) return `${minutes}m ${Math.floor(milliseconds / 1000) % 60}s`;
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

export function tokens(usage: Usage): string {
  return tokenTotalText(usage, compactText) ?? NONE;
}

export function tokenDetail(usage: Usage): string {
  return usageText(usage, compactText, { unit: "in" });
}

export function cost(usage: Pick<Usage, "costUsd" | "unpriced">): string {
  const { costUsd = 0 } = usage;
  return costText(usage, { atLeast: "≥ ", decimals: costUsd >= 1 || costUsd === 0 ? 2 : 4 }) ?? NONE;
}

/** Local time, with as much of the date as tells it from today. */
export function timeText(at: string | number): string {
  const time = new Date(at);
  const today = new Date();
  const days = Math.round((new Date(time).setHours(0, 0, 0, 0) - today.setHours(0, 0, 0, 0)) / 86_400_000);
  const near = ["Yesterday", "Today", "Tomorrow"][days + 1];
  const day = near ?? (time.getFullYear() === today.getFullYear() ? DAY : DATE).format(time);
  return `${day} ${TIME.format(time)}`;
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it removes
const ESCAPES = /\u001b(?:\[[0-?]*[ -/]*[@-~]|\][^\u0007\u001b\n]*(?:\u0007|\u001b\\))/g;
const CONTROLS = /[^\P{Cc}\t\n\r]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Controls, and marks that reorder text, are spelled out so that nothing hides. */
export function escapeControls(text: string): string {
  return text
    .replace(CONTROLS, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .replace(/\r\n?/g, "\n");
}

/** A name in full, on one line. Nothing is dropped, so that two names never look alike for it. */
export function escapeName(name: string): string {
  return escapeControls(name.replace(/[\t\n\r]/g, (mark) => JSON.stringify(mark).slice(1, -1)));
}

export function withoutColours(text: string): string {
  return text.replace(ESCAPES, "");
}

export function shortLine(text: string, limit = 200): string {
  const line = escapeControls(withoutColours(text.slice(0, limit * 4)))
    .replace(/\s+/g, " ")
    .trim();
  return line.length > limit || text.length > limit * 4 ? `${line.slice(0, limit)}…` : line;
}
