import { join, resolve } from "node:path";
import type { Step } from "../../dag/step.ts";
import { expandPath } from "../../values/expand.ts";
import type { Value } from "../../values/scope.ts";
import { type Scope, withVariables } from "../../values/scope.ts";
import { Evaluator } from "../evaluator.ts";
import type { CalledStep, StepCall } from "../executor.ts";
import { processSetting } from "../process/setting.ts";
import type { Run, RunSetup } from "../run.ts";
import { ensureFolder, fileName } from "../setup/folders.ts";
import { mentionedNames } from "../setup/mentions.ts";
import { type Fact, withFacts } from "../setup/run-variables.ts";
import type { StepScope } from "./scopes.ts";

/** A step that is ready to run, with what it inherits. */
export interface StepJob {
  readonly run: Run;
  readonly setup: RunSetup;
  readonly step: Step;
  /** Its place in the DAG from 1, which keeps log names apart. */
  readonly position: number;
  readonly inherited: StepScope;
  readonly signal: AbortSignal;
  /** For a step of an agent DAG, the model's arguments. */
  readonly params?: StepCall["params"];
  /** For the controller of an agent DAG. */
  callStep?(call: StepCall, signal: AbortSignal): Promise<CalledStep>;
}

/** Where and with what one attempt at a step runs. */
export interface AttemptPlan {
  readonly scope: Scope;
  readonly workingDir: string;
  readonly stdoutFile: string;
  readonly stderrFile: string;
  /** Where the step writes its declared outputs. */
  readonly outputFile: string;
  readonly evaluator: Evaluator;
  /** Lets paths and `env` use the host variables that the step's processes get anyway, such as HOME. */
  allowedHostVariable(name: string): string | undefined;
}

export async function planAttempt(job: StepJob): Promise<AttemptPlan> {
  const { run, setup, step } = job;
  const { state } = run.journal;
  const attempt = state.step(step.name).attempts + 1;
  const stem = `${job.position}-${fileName(step.name)}${attempt > 1 ? `.${attempt}` : ""}`;
  const merged = (step.logOutput ?? run.loaded.dag.logOutput) === "merged";
  const stdoutFile = join(setup.logFolder, `${stem}.${merged ? "log" : "out"}`);
  const stderrFile = merged ? stdoutFile : join(setup.logFolder, `${stem}.err`);
  const outputFile = join(state.folder, `${stem}.outputs`);
  const evaluatorIn = (folder: string): Evaluator =>
    new Evaluator(run, processSetting(run, folder, job.signal, step), setup.defaultShell);

  let scope = withFacts(withPushBack(job), [
    ["DAG_RUN_STEP_NAME", "step.name", step.name],
    [undefined, "step.id", step.id ?? ""],
    ["DAG_RUN_STEP_STDOUT_FILE", "paths.step_stdout_file", stdoutFile],
    ["DAG_RUN_STEP_STDERR_FILE", "paths.step_stderr_file", stderrFile],
    ["DAGU_OUTPUT_FILE", "paths.step_output_file", outputFile],
    ["PWD", undefined, setup.workingDir],
  ]);
  const host = (name: string): string | undefined => run.family.allowedVariables[name];
  let { workingDir } = setup;
  const setEnv = async (entries: Step["env"]): Promise<void> => {
    for (const { name, value } of entries) {
      const filled = await evaluatorIn(workingDir).expand(value, scope, { host, subject: `env ${name}` });
      scope = withVariables(scope, [[name, filled]]);
    }
  };
  // The folder may be named by the step's `env`. The entries after those that it needs already see it as `$PWD`.
  const needed = mentionedNames(step.workingDir ?? "");
  const ahead = step.env.findLastIndex(({ name }) => needed.has(name)) + 1;
  await setEnv(step.env.slice(0, ahead));
  if (
    step.workingDir !== undefined &&
    !run.family.executors.hasRemoteFolder?.({ step, loaded: run.loaded })
  ) {
    const folder = expandPath(step.workingDir, scope, { host });
    workingDir = ensureFolder(resolve(setup.workingDir, folder.text), "working_dir");
    scope = withVariables(scope, [["PWD", { ...folder, text: workingDir }]]);
  }
  await setEnv(step.env.slice(ahead));
  const evaluator = evaluatorIn(workingDir);
  return { scope, workingDir, stdoutFile, stderrFile, outputFile, evaluator, allowedHostVariable: host };
}

/** A step that an approver sent back sees what they wrote. */
function withPushBack({ run, step, inherited }: StepJob): Scope {
  const { pushBack } = run.journal.state.step(step.name);
  if (!pushBack) return inherited.scope;
  const inputs = Object.entries(pushBack.inputs).map(([name, value]): [string, Value] => [
    name,
    run.family.keeper.unseal(value),
  ]);
  const summary = {
    iteration: pushBack.iteration,
    inputs: Object.fromEntries(inputs.map(([name, { text }]) => [name, text])),
  };
  const whole: Value = { text: JSON.stringify(summary), outside: inputs.some(([, value]) => value.outside) };
  const facts: Fact[] = [
    ["DAG_PUSHBACK_ITERATION", "pushback.iteration", String(pushBack.iteration)],
    ["DAG_PUSHBACK_PREVIOUS_STDOUT_FILE", "pushback.previous_stdout_file", pushBack.stdoutFile ?? ""],
  ];
  return withFacts(withVariables(inherited.scope, [...inputs, ["DAG_PUSHBACK", whole]]), facts);
}
