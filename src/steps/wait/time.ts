import { durationMs } from "../../base/duration.ts";
import { UserError } from "../../base/user-error.ts";
import type { Options } from "../options.ts";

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
