import type { Step } from "../dag/step.ts";
import { controllerOf } from "../dag/step.ts";
import type { RunStatus, StepResult, StepStatus } from "../store/events.ts";
import type { RunState, StepState } from "../store/run-state.ts";

export interface Outcome {
  readonly status: RunStatus;
  readonly error?: string;
}

export const STOPPED = { status: "aborted", error: "The run was stopped." } as const;

/** For a run that had failed, and was stopped before it could be retried. */
export function stoppedAfter(failure: string | undefined): Outcome {
  return { status: "aborted", error: `${STOPPED.error}\n${failure ?? ""}`.trimEnd() };
}

/** Begins the error of a run that had nothing to do, which is aborted but is no failure. */
export const UNMET_PRECONDITION = "A precondition of the DAG was not met:";

export function letsDependentsRun({ status, continues = false }: StepResult): boolean {
  return status === "succeeded" || status === "partially_succeeded" || (continues && status !== "waiting");
}

/** How a run stands by its steps alone. */
export function outcomeOfSteps(steps: readonly Step[], state: RunState): Outcome {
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

/** The tasks decide. A step that the model left failed only makes the run partial. */
function outcomeOfAgent(controller: StepState, steps: readonly StepState[]): Outcome {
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
