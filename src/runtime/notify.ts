import { isJsonObject } from "../base/json.ts";
import { errorMessage } from "../base/user-error.ts";
import { EMPTY_SCOPE, type Scope } from "../values/scope.ts";
import type { Notice } from "./host.ts";
import { type RunOutcome, STOPPED, UNMET_PRECONDITION } from "./outcome.ts";
import type { Run } from "./run.ts";
import { willBeRetried } from "./run-retries.ts";
import type { StepJob } from "./step/scopes.ts";

/** Has the host send mail about a run's end or pause, if `mail_on` asks for it. A run whose set-up failed has no scope. */
export async function notifyOfRun(
  run: Run,
  outcome: RunOutcome,
  stop: AbortSignal,
  scope = (): Scope => EMPTY_SCOPE,
): Promise<void> {
  const mailOn = run.loaded.dag.blocks.mail_on;
  const event = willBeRetried(run, outcome) ? undefined : eventOf(outcome);
  // A foreach item has the blocks of the run that it is a part of.
  if (run.inherited || !event || !isJsonObject(mailOn) || !mailOn[event]) return;
  await notify(run, { event, ...outcome }, scope(), stop);
}

export async function notifyOfStep(
  { run, step, inherited, signal }: StepJob,
  scope = inherited.scope,
): Promise<void> {
  const own = run.journal.state.step(step.name);
  const { status } = own.result;
  const event = status === "failed" ? "failure" : status.endsWith("succeeded") ? "success" : undefined;
  if (event && step.mailOn?.[event]) await notify(run, { event, status, step: own }, scope, signal);
}

function eventOf({ status, error = "" }: RunOutcome): Notice["event"] | undefined {
  if (status === "waiting") return "wait";
  if (status === "succeeded" || status === "partially_succeeded") return "success";
  const isIntended = error.startsWith(STOPPED.error) || error.startsWith(UNMET_PRECONDITION);
  return status === "aborted" && isIntended ? undefined : "failure";
}

async function notify(
  { tree, journal, loaded }: Run,
  notice: Pick<Notice, "event" | "status" | "error" | "step">,
  scope: Scope,
  stop: AbortSignal,
): Promise<void> {
  const { state } = journal;
  const { secrets, hostVariable } = tree.runSecrets;
  const workingDir = state.prepared?.workingDir ?? state.defaultWorkingDir;
  // As with handlers, a stop that has already come does not cut this short; a second one does.
  const signal = stop.aborted ? tree.force : stop;
  await journal.flush();
  try {
    await tree.host.notify?.({
      ...notice,
      loaded,
      state,
      scope,
      workingDir,
      secrets,
      hostVariable,
      signal,
    });
  } catch (error) {
    const text = `The ${notice.event} mail about ${notice.step ? `step "${notice.step.name}"` : state.started.dag} failed. ${errorMessage(error)}`;
    await journal.record({ type: "run.warning", text });
  }
}
