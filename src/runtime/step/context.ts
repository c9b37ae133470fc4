import type { StepContext } from "../executor.ts";
import { admit } from "../new-run.ts";
import { processInfo } from "../process/process-table.ts";
import { processSetting } from "../process/setting.ts";
import { runProcess } from "../process/spawn.ts";
import type { Run } from "../run.ts";
import type { AttemptPlan, StepJob } from "./attempt-plan.ts";
import { stepConversation } from "./conversation.ts";
import { enqueuer } from "./enqueue.ts";
import type { Streams } from "./outputs.ts";

/** All that an executor may see and do during one attempt. */
export function stepContext(
  job: StepJob,
  plan: AttemptPlan,
  { stdout, stderr }: Streams,
  signal: AbortSignal,
): StepContext {
  const { run, setup, step, params = [], callStep } = job;
  const { family, journal } = run;
  const started = (pid: number): void => {
    const since = processInfo(pid)?.since;
    // If this write fails then so does the step's next, which is awaited.
    if (since !== undefined)
      journal
        .record({ type: "step.process", step: step.name, pid, since, stopSignal: step.signalOnStop })
        .catch(() => {});
  };
  const setting = processSetting(run, plan.workingDir, signal, step);
  return {
    stdout,
    stderr,
    run: setup.whole ?? setup,
    stopping: setting,
    allowedHostVariable: plan.allowedHostVariable,
    warn: (text) => journal.record({ type: "run.warning", text }),
    step,
    loaded: run.loaded,
    scope: plan.scope,
    workingDir: plan.workingDir,
    signal,
    secrets: family.keeper.secrets,
    dags: family.host.dags,
    functions: family.host.functions,
    state: {
      store: family.host.store,
      dagName: dagNameOf(run),
      rootDagName: family.rootName,
      unseal: (sealed) => family.keeper.unseal(sealed),
    },
    defaultShell: setup.defaultShell,
    defaultLlm: family.host.defaultLlm,
    hostVariable: setup.hostVariable,
    conversation: stepConversation(job),
    runProcess: (launch, own) => runProcess(launch, setting, { stdout, stderr, started, ...own }),
    admit: (dag) => admit(family, dag),
    enqueue: enqueuer(run, step.name),
    callStep: callStep && ((call) => callStep(call, signal)),
    runChild: (request) => {
      const given = params.length > 0 ? { entries: [...request.params.entries, ...params] } : request.params;
      const outside = setup.outside || job.inherited.sawOutside();
      return run.runChild(
        step.name,
        { budgets: run.budgets, ...request, params: given },
        { ...setup, outside, workingDir: plan.workingDir, whole: setup.whole ?? setup },
        signal,
      );
    },
  };
}

function dagNameOf(run: Run): string {
  return run.inherited && run.parent ? dagNameOf(run.parent) : run.loaded.dag.name;
}
