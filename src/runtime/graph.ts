import { interruption, pause } from "../base/async.ts";
import type { Step } from "../dag/step.ts";
import { controllerOf } from "../dag/step.ts";
import type { StepResult } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { callStep } from "./called-steps.ts";
import { Frontier, type Placed } from "./frontier.ts";
import { letsDependentsRun } from "./outcome.ts";
import type { Run, RunSetup } from "./run.ts";
import type { StepJob } from "./step/attempt-plan.ts";
import { runStep } from "./step/run-step.ts";
import type { StepScopes } from "./step/scopes.ts";

/** Bounds open files when a graph is very wide and sets no limit of its own. */
const MOST_ACTIVE_STEPS = 1000;
const ANSWER_POLL_MS = 200;

/** Runs each step once those that it depends on have ended. Steps that ended in an earlier attempt are kept. */
export async function runGraph(
  run: Run,
  setup: RunSetup,
  scopes: StepScopes,
  outer: AbortSignal,
): Promise<void> {
  const { steps, maxActiveSteps, delaySec } = run.loaded.dag;
  const { state } = run.journal;
  // The other steps of an agent DAG run only when its controller calls them.
  const agent = controllerOf(steps);
  const frontier = new Frontier(agent ? [agent] : steps);
  const caller: StepJob["callStep"] = agent && ((...call) => callStep(run, setup, scopes, ...call));
  const { signal, controller, dispose } = interruption([outer]);
  const failures: unknown[] = [];
  const active = new Set<string>();
  const waiting = new Set<string>();
  let launched = 0;
  let wake = (): void => {};
  let poll: NodeJS.Timeout | undefined;
  let isAnswering = false;

  const somethingEnds = (): Promise<void> =>
    new Promise((resolve) => {
      wake = resolve;
    });
  const fail = (error: unknown): void => {
    failures.push(error);
    controller.abort(error);
  };
  const takeBack = (names: readonly string[]): void => {
    frontier.takeBack(names);
    for (const name of names) waiting.delete(name);
  };
  const heedAnswers = (): void => {
    if (isAnswering || waiting.size === 0 || signal.aborted) return;
    isAnswering = true;
    void import("./answers/take-offers.ts")
      .then(({ recordPostedDecisions }) => recordPostedDecisions(run, { active, signal, takeBack }))
      .catch(fail)
      .finally(() => {
        isAnswering = false;
        wake();
      });
  };
  const awaitAnswer = (name: string): void => {
    waiting.add(name);
    poll ??= setInterval(heedAnswers, ANSWER_POLL_MS);
  };
  const settle = (step: Step): void => {
    active.delete(step.name);
    if (state.step(step.name).result.status === "waiting") {
      awaitAnswer(step.name);
      return;
    }
    scopes.handDown(step);
    frontier.release(step);
  };
  const advance = async ({ step, position }: Placed<Step>): Promise<void> => {
    if (state.step(step.name).result.status !== "not_started") return settle(step);
    active.add(step.name);
    if (!blocked(step, state) && launched > 0) await pause(delaySec * 1000, signal);
    const result = blocked(step, state) ?? (signal.aborted ? { status: "aborted" } : undefined);
    if (result) {
      await run.journal.record({ type: "step.finished", step: step.name, result });
      return settle(step);
    }
    const job = { run, setup, step, position, inherited: scopes.forStep(step), signal, callStep: caller };
    launched++;
    void runStep(job, "recordWithNext")
      .then(() => settle(step))
      .catch((error: unknown) => abandon(step, error))
      .finally(() => wake());
  };
  const abandon = (step: Step, error: unknown): void => {
    active.delete(step.name);
    fail(error);
  };

  // What has waited since an earlier attempt may be answered before there is room to come to it.
  if (state.attempt > 1)
    for (const { name } of steps) if (state.step(name).result.status === "waiting") awaitAnswer(name);
  const room = maxActiveSteps > 0 ? maxActiveSteps : MOST_ACTIVE_STEPS;
  for (;;) {
    const next = failures.length === 0 && !isAnswering && active.size < room ? frontier.take() : undefined;
    if (next) await advance(next).catch((error: unknown) => abandon(next.step, error));
    else if (active.size === 0 && !isAnswering) break;
    else await somethingEnds();
  }
  clearInterval(poll);
  dispose();
  if (failures.length > 0) throw failures[0];
  await run.journal.flush();
}

/** The end of a step that its dependencies do not let run. */
function blocked(step: Step, state: RunState): StepResult | undefined {
  const stoppers = step.depends
    .map((name) => state.step(name).result)
    .filter((result) => !letsDependentsRun(result));
  if (stoppers.length === 0) return undefined;
  if (stoppers.some(({ status }) => status !== "skipped")) return { status: "aborted" };
  return { status: "skipped", continues: step.continueOn?.skipped || undefined };
}
