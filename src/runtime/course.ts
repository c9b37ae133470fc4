import type { Entry } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import type { Course, Run } from "./run.ts";

export function courseOf(entries: readonly Entry[]): Course {
  const at = entries.findLastIndex((entry) => entry.type === "run.resumed" && !entry.takeover);
  const resumed = entries[at] as Course["resumed"];
  const since = entries.slice(at + 1);
  return {
    resumed,
    takenOver: since.some(({ type }) => type === "run.resumed"),
    begun: resumed?.cause === "answer" || since.some(({ type }) => type === "step.started"),
  };
}

/** Whether a retry of `parent` has yet to give this child its next attempt. */
export function owesRetry({ history, journal }: Run, child: RunState): boolean {
  if (!history?.takenOver) return journal.state.resumedBy === "retry";
  return history.resumed?.cause === "retry" && child.attemptStartedAt < history.resumed.at;
}

export function isWithinRetry({ parent, history, journal: { state } }: Run): boolean {
  if (parent) return isWithinRetry(parent);
  return (
    state.queued?.ancestry?.withinRetry ?? (history ? history.resumed?.cause : state.resumedBy) === "retry"
  );
}
