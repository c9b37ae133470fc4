import { type ReactNode, useEffect, useState } from "react";
import { durationText, NONE, timeText } from "./format.ts";

export interface TimeRange {
  readonly startedAt: string | null;
  readonly finishedAt: string | null;
}

/** The present time, renewed each second while `ticking`. */
export function useNow(ticking: boolean): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    if (!ticking) return;
    const timer = setInterval(() => setTick((tick) => tick + 1), 1000);
    return () => clearInterval(timer);
  }, [ticking]);
  return Date.now();
}

export function durationOf({ startedAt, finishedAt }: TimeRange): number | null {
  return startedAt && finishedAt ? Date.parse(finishedAt) - Date.parse(startedAt) : null;
}

/** How long it took, or has taken so far. */
export function Elapsed({ of }: { of: TimeRange & { readonly status: string } }): ReactNode {
  const going = of.status === "running" || of.status === "retrying";
  const now = useNow(going);
  return durationText(going && of.startedAt ? now - Date.parse(of.startedAt) : durationOf(of));
}

export function When({ at }: { at: string | number | null | undefined }): ReactNode {
  if (!at) return NONE;
  const iso = new Date(at).toISOString();
  return (
    <time dateTime={iso} title={iso}>
      {timeText(at)}
    </time>
  );
}
