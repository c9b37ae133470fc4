// How a run ended, and which step is to blame.

import { controllerOf, type Step } from "../dag/step.ts";
import type { RunStatus, StepResult, StepStatus } from "../store/events.ts";
import { type RunRecord, runRecord, type StepRecord } from "../store/records.ts";
import { RunState, type StepState } from "../store/run-state.ts";
import type { Host } from "./host.ts";

export interface RunOutcome {
  readonly status: RunStatus;
  readonly error?: string;
}

export const STOPPED = { status: "aborted", error: "The run was stopped." } as const;

/** For a run that had failed, and was stopped before it could be retried. */
export function stoppedAfter(failure: string | undefined): RunOutcome {
  return { status: "aborted", error: `${STOPPED.error}\n${failure ?? ""}`.trimEnd() };
}

/** Begins the error of a run that had nothing to do, which is aborted but is no failure. */
export const UNMET_PRECONDITION = "A precondition of the DAG was not met:";

export function letsDependentsRun({ status, continues = false }: StepResult): boolean {
  return status === "succeeded" || status === "partially_succeeded" || (continues && status !== "waiting");
}

/** How a run stands by its steps alone. */
export function outcomeOfSteps(steps: readonly Step[], state: RunState): RunOutcome {
  const ended = steps.map(({ name }) => state.step(name)).sort((a, b) => a.order - b.order);
  const having = (status: StepStatus): StepState[] => ended.filter(({ result }) => result.status === status);
  const [rejected] = having("rejected");
  if (rejected) return { status: "rejected", error: blame("Step", rejected) };
  const controller = controllerOf(steps);
  if (controller) return outcomeOfAgent(state.step(controller.name), ended);
  if (having("waiting").length > 0) return { status: "waiting" };

  const failed = having("failed");
  const culprit = failed.find(({ result }) => !result.continues) ?? having("aborted")[0];
  if (culprit) return { status: "failed", error: blame("Step", culprit) };
  const [flawed] = [...failed, ...having("partially_succeeded")];
  if (!flawed) return { status: "succeeded" };
  const anyGood = having("succeeded").length + having("partially_succeeded").length > 0;
  return { status: anyGood ? "partially_succeeded" : "failed", error: blame("Step", flawed) };
}

/** An agent DAG ends as its controller step did. A step that the model left failed only makes the run partial. */
function outcomeOfAgent(controller: StepState, steps: readonly StepState[]): RunOutcome {
  const { status } = controller.result;
  if (status === "waiting") return { status };
  if (status !== "succeeded") return { status: "failed", error: blame("Step", controller) };
  const flawed = steps.find(({ result }) =>
    ["failed", "aborted", "partially_succeeded"].includes(result.status),
  );
  return flawed ? { status: "partially_succeeded", error: blame("Step", flawed) } : { status };
}

export function blame(kind: "Step" | "Handler", { name, result }: StepState): string {
  return `${kind} "${name}" ${result.status.replace("_", " ")}${result.error ? `: ${result.error}` : "."}`;
}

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
  await host.workers?.fetchChildLogs(host, child);
  const inner = failedStep(runRecord(child));
  return inner ? innermostFailure(host, inner) : step;
}
