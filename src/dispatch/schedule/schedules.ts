import { durationMs } from "../../base/duration.ts";
import { isJsonObject, type Json } from "../../base/json.ts";
import type { Dag } from "../../dag/dag.ts";
import { splitZone } from "../../dag/fields/schedule.ts";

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

const known = new WeakMap<Dag, Schedules>();

export function schedulesOf(dag: Dag): Schedules {
  const schedules = known.get(dag) ?? read(dag);
  known.set(dag, schedules);
  return schedules;
}

export function isScheduled({ start, stop, restart }: Schedules): boolean {
  return start.length + stop.length + restart.length > 0;
}

function read({ blocks, restartWaitSec }: Dag): Schedules {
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
