import { type Interruption, interruption } from "../base/async.ts";
import { errorMessage } from "../base/user-error.ts";
import { LOST_RUN_ERROR, type RunStatus } from "../store/events.ts";
import { StoreError } from "../store/store.ts";
import { skipUncalled } from "./called-steps.ts";
import { Evaluator } from "./evaluator.ts";
import { runGraph } from "./graph.ts";
import { Handlers } from "./handlers.ts";
import { holdContainer } from "./hold-container.ts";
import { notifyOfRun } from "./notify.ts";
import { type Outcome, outcomeOfSteps, STOPPED, stoppedAfter, UNMET_PRECONDITION } from "./outcome.ts";
import { endLeftovers, processSetting } from "./process/setting.ts";
import { stopStrays } from "./remote/stop.ts";
import type { Run, RunSetup } from "./run.ts";
import { willBeRetried } from "./run-retries.ts";
import { prepareRun } from "./setup/prepare.ts";
import { StepScopes } from "./step/scopes.ts";
import { endWaiting } from "./waiting.ts";

/** Takes a started or resumed run to its end: set-up, preconditions, `init`, the steps, the final handlers. */
export async function carryOut(run: Run, outer: AbortSignal): Promise<void> {
  const { family, journal } = run;
  const stop = interruption([outer]);
  const limit = interruption([stop.signal], run.loaded.dag.timeoutSec);
  family.stops.set(journal.state.runId, stop.controller);
  try {
    let outcome = await runPhases(run, stop.signal, limit);
    // A stop that comes during a failed run's handlers still ends its retries.
    if (stop.signal.aborted && willBeRetried(run, outcome)) outcome = stoppedAfter(outcome.error);
    if (outcome.status !== "waiting") await endWaiting(run);
    if (outcome.status !== "waiting" && !run.parent && journal.state.attempt > 1)
      await stopStrays(family.host, journal.state.runId);
    await journal.record({ type: "run.finished", ...outcome });
  } finally {
    family.stops.delete(journal.state.runId);
    limit.dispose();
    stop.dispose();
  }
}

async function runPhases(run: Run, stop: AbortSignal, limit: Interruption): Promise<Outcome> {
  let setup: RunSetup;
  try {
    setup = await prepareRun(run, limit.signal);
  } catch (error) {
    const failed = failure(error);
    const outcome = interrupted(limit) ?? failed;
    await notifyOfRun(run, outcome, stop);
    return outcome;
  }
  let status: RunStatus = "failed";
  try {
    const outcome = await runPrepared(run, setup, stop, limit);
    status = outcome.status;
    return outcome;
  } finally {
    const warnings = run.inherited ? [] : await setup.resources.releaseAll(status);
    for (const text of warnings) await run.journal.record({ type: "run.warning", text });
  }
}

async function runPrepared(
  run: Run,
  setup: RunSetup,
  stop: AbortSignal,
  limit: Interruption,
): Promise<Outcome> {
  const { family, journal, loaded } = run;
  const scopes = new StepScopes(loaded.dag.steps, journal.state, setup.scope, (value) =>
    family.keeper.unseal(value),
  );
  const handlers = new Handlers(run, setup, scopes);
  const reached = await runBody(run, setup, scopes, handlers, limit.signal).catch(failure);
  limit.dispose();
  family.host.lease?.lost.throwIfAborted();
  const outcome = interrupted(limit) ?? reached;
  const sweep = (): Promise<void> =>
    endLeftovers(journal.state, loaded.dag.maxCleanUpTimeSec * 1000, family.force);
  const cutShort = outcome === STOPPED || limit.timedOut();
  if (outcome.status !== "waiting") {
    await endWaiting(run);
    await skipUncalled(run);
  }
  if (cutShort) await sweep();
  const final = await handlers.end(outcome, stop);
  if (!cutShort && stop.aborted) await sweep();
  await notifyOfRun(run, final, stop, () => scopes.afterAll().scope);
  return final;
}

async function runBody(
  run: Run,
  setup: RunSetup,
  scopes: StepScopes,
  handlers: Handlers,
  signal: AbortSignal,
): Promise<Outcome> {
  const { dag } = run.loaded;
  const { state } = run.journal;
  if (state.resumedBy === "stop" || state.resumedBy === "loss") {
    // The handlers go ahead although the engine is out of reach.
    await holdContainer(run, setup, signal).catch((error: unknown) =>
      run.journal.record({ type: "run.warning", text: errorMessage(error) }),
    );
    return state.resumedBy === "stop" ? STOPPED : { status: "failed", error: LOST_RUN_ERROR };
  }
  if (!(run.history?.begun ?? state.resumedBy === "answer")) {
    const evaluator = new Evaluator(run, processSetting(run, setup.workingDir, signal), setup.defaultShell);
    const unmet = await evaluator.firstUnmet(dag.preconditions, setup.scope);
    if (unmet !== undefined) return { status: "aborted", error: `${UNMET_PRECONDITION} ${unmet}` };
  }
  await holdContainer(run, setup, signal);
  const initError = await handlers.begin(signal);
  if (initError !== undefined) return { status: "aborted", error: initError };
  await runGraph(run, setup, scopes, signal);
  return outcomeOfSteps(dag.steps, state);
}

function interrupted(limit: Interruption): Outcome | undefined {
  if (limit.timedOut()) return { status: "failed", error: `The run ${errorMessage(limit.signal.reason)}.` };
  return limit.signal.aborted ? STOPPED : undefined;
}

function failure(error: unknown): Outcome {
  if (error instanceof StoreError) throw error;
  const message = errorMessage(error);
  return { status: "failed", error: message.charAt(0).toUpperCase() + message.slice(1) };
}
