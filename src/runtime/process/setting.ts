import { hash } from "node:crypto";
import { dirname, join } from "node:path";
import type { Step } from "../../dag/step.ts";
import type { StepProcess } from "../../store/events.ts";
import type { RunPlace } from "../../store/place.ts";
import type { RunState } from "../../store/run-state.ts";
import type { Stopping } from "../executor.ts";
import type { Run } from "../run.ts";
import { processInfo } from "./process-table.ts";
import type { ProcessSetting } from "./spawn.ts";
import { terminate } from "./terminate.ts";

/** How `run` starts and stops processes, for one of its steps or for itself. */
export function processSetting(
  run: Run,
  workingDir: string,
  signal: AbortSignal,
  step?: Step,
): ProcessSetting & Stopping {
  const { state } = run.journal;
  return {
    workingDir,
    hostVariables: run.family.allowedVariables,
    mark: stepMark(familyMark(state, state.place), state, step?.name ?? ""),
    runFolder: state.folder,
    privateFolder: join(state.folder, "private"),
    signal,
    force: run.family.force,
    stopSignal: (step?.signalOnStop ?? "SIGTERM") as NodeJS.Signals,
    graceMs: run.loaded.dag.maxCleanUpTimeSec * 1000,
  };
}

/** Ends what a run's steps left in the background, or left behind when its process died. */
export async function endLeftovers(state: RunState, graceMs: number, force: AbortSignal): Promise<void> {
  // Only the places that this process knows of, so one that was fenced out leaves its successor's processes alone.
  const families = new Set([...state.places, state.place].map((place) => familyMark(state, place)));
  for (const family of families) await endMarked(family, state, graceMs, force);
}

async function endMarked(
  family: string,
  state: RunState,
  graceMs: number,
  force: AbortSignal,
): Promise<void> {
  const steps = [...state.steps.values()];
  await Promise.all(
    steps.map(({ name, processes }) => {
      const signal = processes[0]?.stopSignal as NodeJS.Signals | undefined;
      return (
        signal &&
        terminate({
          leaders: liveSessions(processes),
          mark: stepMark(family, state, name),
          signal,
          graceMs,
          force,
        })
      );
    }),
  );
  const leaders = liveSessions(steps.flatMap(({ processes }) => processes));
  const mark = state.started.parentRunId ? `${family}${state.runId}/` : family;
  await terminate({ leaders, mark, signal: "SIGTERM", graceMs, force });
}

/** A session's id is trusted only while a recorded process is in it, since ids are reused. */
function liveSessions(processes: readonly StepProcess[]): number[] {
  return processes.flatMap(({ pid, since }) => {
    const info = processInfo(pid);
    return info?.since === since ? [info.session] : [];
  });
}

function stepMark(family: string, state: RunState, step: string): string {
  return `${family}${state.runId}/${digest(step)}/`;
}

/** Includes the home, since two homes may each have a run of one id. */
function familyMark({ started }: RunState, place: RunPlace | undefined): string {
  const root = join(dirname(place?.folder ?? started.folder), started.rootRunId);
  return `${digest(place?.carrier === undefined ? root : `${root} ${place.home} ${place.carrier}`)}/`;
}

/** The same few are asked for again and again: a family's, and those of the steps in hand. */
const digests = new Map<string, string>();

function digest(text: string): string {
  if (digests.size > 1000) digests.clear();
  const known = digests.get(text) ?? hash("sha256", text).slice(0, 16);
  digests.set(text, known);
  return known;
}
