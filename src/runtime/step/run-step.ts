import { pause } from "../../base/async.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { StepResult } from "../../store/events.ts";
import { StoreError } from "../../store/store.ts";
import { expand } from "../../values/expand.ts";
import { notifyOfStep } from "../notify.ts";
import { letsDependentsRun } from "../outcome.ts";
import { runAttempt } from "./attempt.ts";
import { type AttemptPlan, planAttempt, type StepJob } from "./attempt-plan.ts";
import { withOwnResult } from "./own-result.ts";
import { repeatWait, retryWait, toleratesFailure } from "./policies.ts";

interface Attempted {
  readonly result: StepResult;
  /** Absent when the step was skipped, or could not be set up. */
  readonly plan?: AttemptPlan;
}

/** Takes a step from its preconditions, through its retries and repeats, to its recorded end. */
export async function runStep(job: StepJob, write: "record" | "recordWithNext" = "record"): Promise<void> {
  const { result: attempted, plan } = await attemptUntilDone(job).catch(
    (error: unknown): Attempted => ({ result: failure(job, error) }),
  );
  const result = await applyContinueOn(job, attempted)
    .then((judged) => awaitApproval(job, plan, judged))
    .catch((error: unknown) => failure(job, error));
  await job.run.journal[write]({ type: "step.finished", step: job.step.name, result });
  await notifyOfStep(job, plan?.scope);
}

async function attemptUntilDone(job: StepJob): Promise<Attempted> {
  const { step, run, signal } = job;
  let plan = await planAttempt(job);
  // A step that only waited for a child run has passed its preconditions already.
  const own = run.journal.state.step(step.name);
  const continuing = own.reopened && (own.wokenFor !== undefined || run.journal.state.resumedBy === "answer");
  const unmet = continuing ? undefined : await plan.evaluator.firstUnmet(step.preconditions, plan.scope);
  if (unmet !== undefined)
    return { result: { status: "skipped", error: `a precondition was not met: ${unmet}` } };

  for (; ; plan = await planAttempt(job)) {
    const result = await runAttempt(job, plan);
    const retry = step.retry && (await retryWait(step.retry, own.retries, result, plan));
    const waitMs =
      retry ?? (step.repeat && (await repeatWait(step.repeat, own.repeats + 1, result, job, plan)));
    if (waitMs === undefined) return { result, plan };
    const cause = retry === undefined ? "repeat" : "retry";
    const { status, exitCode, error } = result;
    await run.journal.record({
      type: "step.retrying",
      step: step.name,
      cause,
      waitMs,
      result: { status, exitCode, error },
    });
    // Even with no interval the event loop gets a turn, or a step with no process could never be stopped.
    await pause(Math.max(waitMs, 1), signal);
    signal.throwIfAborted();
  }
}

/** A failure that `continue_on` tolerates waits too, or the steps after it would run unapproved. */
function awaitApproval(job: StepJob, plan: AttemptPlan | undefined, result: StepResult): StepResult {
  const { approval } = job.step;
  if (!approval || result.status === "skipped" || !letsDependentsRun(result)) return result;
  const { prompt, input: inputs, required, rewindTo } = approval;
  const scope = plan ? withOwnResult(job, plan, result) : job.inherited.scope;
  const question = {
    kind: "approval" as const,
    prompt: prompt && expand(prompt, scope).text,
    inputs,
    required,
    rewindTo,
  };
  return { ...result, status: "waiting", question, onceApproved: result.status };
}

async function applyContinueOn(job: StepJob, result: StepResult): Promise<StepResult> {
  const { continueOn, name } = job.step;
  if (result.status === "skipped" && continueOn?.skipped) return { ...result, continues: true };
  if (result.status !== "failed" || !continueOn) return result;
  if (!(await toleratesFailure(continueOn, result, job.run.journal.state.step(name).stdoutFile)))
    return result;
  return continueOn.markSuccess
    ? { ...result, status: "succeeded", error: undefined }
    : { ...result, continues: true };
}

function failure(job: StepJob, error: unknown): StepResult {
  if (error instanceof StoreError) throw error;
  return job.signal.aborted
    ? { status: "aborted" }
    : { status: "failed", exitCode: 1, error: errorMessage(error) };
}
