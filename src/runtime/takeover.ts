import type { Dag } from "../dag/dag.ts";
import type { Step } from "../dag/step.ts";
import { controllerOf } from "../dag/step.ts";
import { type Entry, LOST_STEP_ERROR, type RunEvent } from "../store/events.ts";
import { RunState, type StepState } from "../store/run-state.ts";
import { expand } from "../values/expand.ts";
import { authored } from "../values/scope.ts";
import { handlerSteps } from "./inspect-dag.ts";
import { scopeBeforeSetUp } from "./placement.ts";
import { StepScopes } from "./step/scopes.ts";

/** What follows `run.lost` when a run goes on without its worker. `entries` hold that loss, or lead up to it. */
export function afterTakeover(
  dag: Dag,
  runId: string,
  entries: readonly Entry[],
  isLost: boolean,
): RunEvent[] {
  const before = new RunState(
    runId,
    isLost
      ? entries.slice(
          0,
          entries.findLastIndex(({ type }) => type === "run.lost"),
        )
      : entries,
  );
  const cause = before.resumedBy === "stop" || before.resumedBy === "loss" ? before.resumedBy : "answer";
  const handlers = Object.values(handlerSteps(dag, before.started.parentRunId !== undefined));
  const verdicts: RunEvent[] = [];
  const reopened: string[] = [];
  const reset: string[] = [];
  for (const step of [...dag.steps, ...handlers]) {
    const own = before.steps.get(step.name);
    // A retry had reopened it, but it has yet to pass its preconditions.
    if (own?.reopened && own.attempts === 0) reset.push(step.name);
    if (!own || !["running", "retrying"].includes(own.result.status)) continue;
    if (goesOnAsItIs(step, own)) reopened.push(step.name);
    else if (own.retries < retryLimit(dag, step, before)) {
      const result = { status: "failed" as const, error: LOST_STEP_ERROR };
      verdicts.push({ type: "step.retrying", step: step.name, cause: "retry", waitMs: 0, result });
      reopened.push(step.name);
    } else if (!controllerOf(dag.steps) || handlers.includes(step)) {
      // In an agent DAG it is the model that hears of the loss.
      const why = step.retry
        ? "its retry_policy has no attempt left"
        : "it is not idempotent and has no retry_policy";
      const error = `cut off when its worker was lost, and not run again, since ${why}. Check what it did, then retry the run.`;
      verdicts.push({ type: "step.finished", step: step.name, result: { status: "failed", error } });
    }
  }
  return [...verdicts, { type: "run.resumed", cause, reopened, reset, takeover: true }];
}

function goesOnAsItIs(step: Step, { result }: StepState): boolean {
  const isBetweenAttempts = result.status === "retrying" || result.exitCode !== undefined;
  return isBetweenAttempts || step.idempotent || step.traits.resumable;
}

/** A limit that the journal cannot tell, such as one from a dotenv file, counts as none. */
function retryLimit(dag: Dag, { retry }: Step, state: RunState): number {
  if (typeof retry?.limit !== "string") return retry?.limit ?? 0;
  const params = state.params.map(({ name, value }) => ({ name, value: value && authored(value.text) }));
  const scopes = new StepScopes(dag.steps, state, scopeBeforeSetUp(dag, params), ({ text }) =>
    authored(text),
  );
  return Number(expand(retry.limit, scopes.afterAll().scope).text) || 0;
}
