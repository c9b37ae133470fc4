import { controllerOf } from "../dag/step.ts";
import { LOST_STEP_ERROR, type RunEvent } from "../store/events.ts";
import { stepRecord } from "../store/records.ts";
import type { StepState } from "../store/run-state.ts";
import type { CalledStep, StepCall } from "./executor.ts";
import { innermostFailure } from "./failed-step.ts";
import type { Run, RunSetup } from "./run.ts";
import { runStep } from "./step/run-step.ts";
import type { StepScopes } from "./step/scopes.ts";

/** Runs a step of an agent DAG for one tool call, or takes it on from where the journal left it for that call. */
export async function callStep(
  run: Run,
  setup: RunSetup,
  scopes: StepScopes,
  { step, callId, params, budgets, cutOff }: StepCall,
  signal: AbortSignal,
): Promise<CalledStep> {
  const { journal, loaded } = run;
  const own = journal.state.step(step.name);
  const wasLost = (): boolean => own.result.error === LOST_STEP_ERROR;
  const goesOn = cutOff && own.callId === callId;
  if (!goesOn || (wasLost() && step.idempotent))
    await journal.record({ type: "step.called", step: step.name, callId, goesOn });
  if (own.result.status === "not_started") {
    const { scope, sawOutside } = scopes.afterAll();
    await runStep({
      ...{ setup, step, signal, params },
      run: { ...run, budgets },
      position: loaded.dag.steps.indexOf(step) + 1,
      inherited: { scope, sawOutside: () => params.length > 0 || sawOutside() },
    });
  }
  const record = stepRecord(own, journal.state);
  return {
    record,
    outputs: namedOutputs(step.outputFields, own),
    lost: wasLost(),
    innermostFailure: () => innermostFailure(run.family.host, record),
  };
}

function namedOutputs(
  fields: StepCall["step"]["outputFields"],
  { result, inputs }: StepState,
): Record<string, string> {
  const values = {
    ...(fields && result.output && { output: result.output }),
    ...inputs,
    ...result.published,
    ...result.declared,
  };
  return Object.fromEntries(Object.entries(values).map(([name, { text }]) => [name, text]));
}

/** At the end of an agent DAG, the steps that its model never chose are skipped. */
export async function skipUncalled({ loaded, journal }: Run): Promise<void> {
  const { steps } = loaded.dag;
  if (!controllerOf(steps)) return;
  const events = steps
    .slice(1)
    .map(({ name }) => journal.state.step(name))
    .filter(({ callId, result }) => callId === undefined && result.status === "not_started")
    .map(({ name }): RunEvent => ({ type: "step.finished", step: name, result: { status: "skipped" } }));
  if (events.length > 0) await journal.record(...events);
}
