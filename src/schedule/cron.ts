// A DAG's `schedule`, and the slots (instants) at which it fires.

import { Cron, CronPattern } from "croner";
import { durationMs } from "../base/duration.ts";
import { isJsonObject, type Json } from "../base/json.ts";
import type { Dag } from "../dag/dag.ts";
import { splitZone, withClosedRanges } from "../dag/fields/schedule.ts";
import { changeBetween, DAY_MS, firstReaching, MINUTE_MS, offsetAt } from "./time-zone.ts";

/** One entry of `schedule`: a cron expression with the zone that it names, or a single instant. */
export type Timing = { readonly cron: string; readonly zone?: string } | { readonly at: number };

export interface Schedules {
  readonly start: readonly Timing[];
  readonly stop: readonly Timing[];
  readonly restart: readonly Timing[];
  readonly skipIfSuccessful: boolean;
  readonly restartWaitMs: number;
  /** 0 for no catching up, and undefined where the file gives a reference, which only a run could fill in. */
  readonly catchupWindowMs: number | undefined;
  readonly overlap: "skip" | "all" | "latest";
}

const schedulesByDag = new WeakMap<Dag, Schedules>();
const parsed = new WeakMap<Timing, CronTimes>();

export function schedulesOf(dag: Dag): Schedules {
  const schedules = schedulesByDag.get(dag) ?? readSchedules(dag);
  schedulesByDag.set(dag, schedules);
  return schedules;
}

export function isScheduled({ start, stop, restart }: Schedules): boolean {
  return start.length + stop.length + restart.length > 0;
}

function readSchedules({ blocks, restartWaitSec }: Dag): Schedules {
  const { schedule, overlap_policy: overlap, catchup_window: window = 0 } = blocks;
  const parts = isJsonObject(schedule) ? schedule : {};
  return {
    start: [...timings(schedule), ...timings(parts.start)],
    stop: timings(parts.stop),
    restart: timings(parts.restart),
    skipIfSuccessful: blocks.skip_if_successful === true,
    restartWaitMs: restartWaitSec * 1000,
    catchupWindowMs: Number.isNaN(Number(window)) ? durationMs(String(window)) : Number(window) * 1000,
    overlap: overlap === "all" || overlap === "latest" ? overlap : "skip",
  };
}

function timings(written: Json | undefined): Timing[] {
  if (Array.isArray(written)) return written.flatMap(timings);
  if (isJsonObject(written))
    return typeof written.at === "string" ? [{ at: Date.parse(written.at) }] : timings(written.expression);
  return typeof written === "string" ? [splitZone(written)] : [];
}

/** When the schedule next starts or restarts the DAG. `timezone` serves entries that name none. */
export function nextFiring(dag: Dag, now: number, timezone: string | undefined): number | undefined {
  const { start, restart } = schedulesOf(dag);
  return nextSlot([...start, ...restart], now, timezone);
}

/** A slot is an instant that any of the timings names. Two that agree make one slot. */
export function nextSlot(
  timings: readonly Timing[],
  after: number,
  timezone: string | undefined,
): number | undefined {
  const slots = timings.flatMap((timing) => nextOf(timing, after, timezone) ?? []);
  return slots.length === 0 ? undefined : Math.min(...slots);
}

/** The latest `count` slots later than `after` and up to `until`, oldest first. */
export function lastSlots(
  timings: readonly Timing[],
  { after, until }: { readonly after: number; readonly until: number },
  count: number,
  timezone: string | undefined,
): number[] {
  // Looking back in growing steps keeps a year of missed minutes as cheap as a day of them.
  for (let span = count * MINUTE_MS; ; span *= 4) {
    const from = Math.max(after, until - span);
    const slots: number[] = [];
    let slot = nextSlot(timings, from, timezone);
    for (; slot !== undefined && slot <= until; slot = nextSlot(timings, slot, timezone)) slots.push(slot);
    if (slots.length >= count || from === after) return slots.slice(-count);
  }
}

function nextOf(timing: Timing, after: number, timezone: string | undefined): number | undefined {
  if ("at" in timing) return timing.at > after ? timing.at : undefined;
  const times = parsed.get(timing) ?? new CronTimes(timing.cron);
  parsed.set(timing, times);
  return times.next(after, timing.zone ?? timezone);
}

/**
 * A cron expression. Croner matches clock readings only: given a zone, it fires `30 2,14 * * *` twice in a
 * repeated hour, so readings become instants here.
 */
class CronTimes {
  readonly #cron: Cron;
  readonly #everyHour: boolean;

  constructor(expression: string) {
    const pattern = withClosedRanges(expression);
    this.#cron = new Cron(pattern, { utcOffset: 0 });
    this.#everyHour = new CronPattern(pattern).hour.every(Boolean);
  }

  next(after: number, zone: string | undefined): number | undefined {
    return this.#everyHour ? this.#nextShown(after, zone) : this.#nextReached(after, zone);
  }

  /** A time of day comes once a day, whether the clocks skip it or show it twice. */
  #nextReached(after: number, zone: string | undefined): number | undefined {
    let reading = this.#readingAfter(after + offsetAt(after, zone));
    for (; reading !== undefined; reading = this.#readingAfter(reading)) {
      const instant = firstReaching(reading, zone);
      if (instant > after) return instant;
    }
    return undefined;
  }

  /** What runs in every hour runs in a repeated one too, and owes nothing for a skipped one. */
  #nextShown(after: number, zone: string | undefined): number | undefined {
    for (let from = after + 1; ; ) {
      const offset = offsetAt(from, zone);
      const reading = this.#readingAfter(from + offset - 1);
      if (reading === undefined) return undefined;
      const instant = reading - offset;
      // Over a longer stretch, two changes could hide each other.
      const horizon = Math.min(instant, from + DAY_MS);
      if (offsetAt(horizon, zone) !== offset) from = changeBetween(from, horizon, zone);
      else if (horizon === instant) return instant;
      else from = Math.max(horizon, instant - DAY_MS);
    }
  }

  #readingAfter(reading: number): number | undefined {
    return this.#cron.nextRun(new Date(Math.floor(reading / 1000) * 1000))?.getTime();
  }
}
