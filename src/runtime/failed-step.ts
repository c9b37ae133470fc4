import { type RunRecord, runRecord, type StepRecord } from "../store/records.ts";
import { RunState } from "../store/run-state.ts";
import type { Host } from "./host.ts";
import { fetchChildLogs } from "./travel/child-logs.ts";

/** The step that the run's error names, else the one that a timeout cut short. */
export function failedStep({ steps, handlers, error }: RunRecord): StepRecord | undefined {
  const all = [...steps, ...handlers];
  const failed = all.filter(({ status }) => status === "failed");
  const cutShort = all.find(({ status, attempts }) => status === "aborted" && attempts > 0);
  return failed.find(({ name }) => error?.includes(`"${name}"`)) ?? cutShort ?? failed[0];
}

/** The step itself or, where its error names one of its child runs, the step that failed there, at any depth. */
export async function innermostFailure(host: Host, step: StepRecord): Promise<StepRecord> {
  const runId = step.childRunIds.find((id) => step.error?.includes(id));
  if (runId === undefined) return step;
  const entries = await host.store.read(runId);
  if (entries.length === 0) return step;
  const child = new RunState(runId, entries);
  await fetchChildLogs(host, child);
  const inner = failedStep(runRecord(child));
  return inner ? innermostFailure(host, inner) : step;
}
