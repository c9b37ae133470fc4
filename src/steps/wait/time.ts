import { durationMs } from "../../base/duration.ts";
import { UserError } from "../../base/user-error.ts";
import type { Options } from "../options.ts";

const MOMENT = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;

/** Milliseconds, from `1h30m` or a number of seconds. */
export function readDuration(options: Options, key: string, byDefault = "0"): number {
  const text = (options.text(key) ?? byDefault).trim();
  if (/^\d+(?:\.\d+)?$/.test(text)) return Number(text) * 1000;
  const milliseconds = durationMs(text);
  if (milliseconds !== undefined) return milliseconds;
  throw new UserError(
    `${options.name(key)} is "${text}", which is not a duration. Give one such as 90s or 1h30m.`,
  );
}

export function readMoment(options: Options, key: string): number {
  const text = options.text(key)?.trim() ?? "";
  const day = MOMENT.exec(text)?.[1];
  const moment = Date.parse(text);
  // Date.parse would take 30 February for a day in March.
  if (day && !Number.isNaN(moment) && new Date(day).toISOString().startsWith(day)) return moment;
  throw new UserError(
    `${options.name(key)} is "${text}", which is not a moment. Give one with its zone, such as 2030-01-31T09:00:00Z.`,
  );
}
