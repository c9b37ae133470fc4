import { once } from "node:events";
import type { Container, Exec, ExecCreateOptions } from "dockerode";
import { pause } from "../../base/async.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import type { FilledProgram } from "../../values/container.ts";
import { endProcesses, findEarlier, labelsFor, removeContainer, stopContainer } from "./cleanup.ts";
import { withCleanupNote } from "./cleanup-notes.ts";
import { createContainer } from "./create.ts";
import { dagContainer } from "./dag-container.ts";
import {
  cleaningUp,
  connectDocker,
  type DockerContext,
  engineMessage,
  engineVariables,
  explainDockerError,
} from "./engine.ts";
import { copyOutput, createExec, LAST_OUTPUT_MS, runHelper, startExec, startFailure } from "./exec.ts";
import { putFiles } from "./files.ts";
import { ContainerOptions, containerTargetOf, envList, expandRaw } from "./options.ts";
import { type ContainerPlan, planContainerStep } from "./plan.ts";
import { awaitReady, endService, startService } from "./service.ts";

const START_POLL_MS = 20;

type Context = StepContext & DockerContext;

/** Runs a `docker.run` step, a shell or `exec` step that has a container, or `program` in such a step's place. */
export function runInContainer(context: StepContext, program?: FilledProgram): Promise<Execution> {
  return run(context, program).catch((error: unknown) => {
    throw explainDockerError(error);
  });
}

async function run(context: StepContext, program: FilledProgram | undefined): Promise<Execution> {
  const target = containerTargetOf(context);
  const settings = new ContainerOptions(target, context.scope);
  const plan = await planContainerStep(context, settings, program);
  if (plan.launches.length === 0)
    throw new UserError('The step has no command to run in the existing container. Put one in "run".');
  const { mark } = context.stopping;
  const engine = engineVariables(
    (target.kind === "shared" ? context.run : context).scope,
    context.hostVariable,
  );
  const runIn = (container: Container): Promise<Execution> => {
    const inside = { container: container.id, user: settings.identity("exec").User };
    return withCleanupNote(context, { engine, mark, inside }, () =>
      runInside(context, settings, container, plan),
    );
  };
  if (target.kind === "shared") return runIn(await dagContainer(context));
  const docker = connectDocker(engine);
  if (target.kind === "own")
    return withCleanupNote(context, { engine, mark }, () =>
      runInOwnContainer({ ...context, docker }, settings, plan),
    );
  const container = docker.getContainer(settings.containerName("exec").replace(/^\//, ""));
  await awaitReady(context, container, { waitFor: "running", isForeign: true });
  return runIn(container);
}

/** Runs a step in a container made for it. A stopped step leaves none, whatever its settings say. */
async function runInOwnContainer(
  context: Context,
  settings: ContainerOptions,
  plan: ContainerPlan,
): Promise<Execution> {
  const { docker, stopping, signal } = context;
  const isKept = settings.flag("keep_container") ?? settings.flag("auto_remove") === false;
  const labels = labelsFor(stopping.mark, !isKept);
  for (const { Id } of await findEarlier(context, stopping.mark))
    await removeContainer(docker.getContainer(Id));
  const launch = plan.isMain ? plan.launches[0] : undefined;
  const container = launch
    ? await createContainer(
        context,
        settings,
        { ...launch, isCommand: true, stopSignal: context.step.signalOnStop },
        labels,
      )
    : await startService(context, settings, plan.scope, labels);
  let hasRun = false;
  const tidy = (): Promise<void> => {
    if (isKept && hasRun && !signal.aborted)
      return launch ? Promise.resolve() : stopContainer(container, stopping);
    return launch ? removeContainer(container) : endService(context, settings, container);
  };
  try {
    const execution = await (launch
      ? runMain(context, settings, container, plan)
      : runInside(context, settings, container, plan));
    hasRun = true;
    return execution;
  } finally {
    await tidy().catch((error: unknown) =>
      context.warn(
        `The container ${container.id.slice(0, 12)} could not be removed. ${errorMessage(explainDockerError(error))}`,
      ),
    );
  }
}

async function runMain(
  context: Context,
  settings: ContainerOptions,
  container: Container,
  plan: ContainerPlan,
): Promise<Execution> {
  const { signal, stopping } = context;
  await putFiles(container, plan.files, signal);
  const listening = new AbortController();
  const abortSignal = listening.signal;
  try {
    // Attached before it starts, so that no output is missed whatever the logging driver.
    const stream = await container.attach({ stream: true, stdout: true, stderr: true, abortSignal });
    const copied = copyOutput(stream, context, settings.target.raw.container.Tty === true);
    copied.catch(() => {});
    const stopIfAborted = async (error: unknown): Promise<never> => {
      if (!signal.aborted) throw error;
      await stopContainer(container, stopping);
      await Promise.race([copied, pause(LAST_OUTPUT_MS, abortSignal)]);
      throw error;
    };
    try {
      // The command may be running before the engine has answered.
      await container.start({ abortSignal: signal }).catch(stopIfAborted);
    } catch (error) {
      const failure = startFailure(engineMessage(error));
      if (failure) return failure;
      throw error;
    }
    const waited = container.wait({ abortSignal: signal });
    const [ended] = await Promise.all([waited, copied]).catch(stopIfAborted);
    await plan.collect(container);
    const wasStarved = ended.StatusCode !== 0 && (await container.inspect()).State.OOMKilled;
    return {
      exitCode: ended.StatusCode,
      error: wasStarved ? "ran out of memory in its container. Raise the limit." : undefined,
    };
  } finally {
    listening.abort();
  }
}

/** Runs a step's commands in a running container, in order, and stops at the first that fails. */
async function runInside(
  context: StepContext,
  settings: ContainerOptions,
  container: Container,
  plan: ContainerPlan,
): Promise<Execution> {
  const options: ExecCreateOptions = {
    ...expandRaw(settings.target.raw.exec, settings.scope),
    ...settings.identity("exec"),
  };
  if (settings.target.kind === "existing") await endEarlierAttempt(context, container, options.User);
  let execution: Execution = {};
  try {
    await putFiles(container, plan.files, context.signal);
    for (const { argv, env } of plan.launches) {
      execution = await runOne(context, container, { ...options, Cmd: argv, Env: envList(env) });
      if (execution.exitCode !== 0) break;
    }
    await plan.collect(container);
    return execution;
  } finally {
    if (plan.files.length > 0) await runHelper(container, ["rm", "-rf", plan.folder], "0");
  }
}

/** Ends what the step left in the container, once in each process that retries the run: the earlier process may have died. */
async function endEarlierAttempt(
  { run, stopping }: StepContext,
  container: Container,
  user: string | undefined,
): Promise<void> {
  if (run.scope.context.get("trigger.type")?.text !== "retry") return;
  await run.resources.use(`leftovers of ${stopping.mark}`, async () => {
    await endProcesses(container, user, stopping);
    return { release() {} };
  });
}

async function runOne(
  context: StepContext,
  container: Container,
  options: ExecCreateOptions,
): Promise<Execution> {
  const { signal, stopping } = context;
  const exec = await createExec(container, options, signal);
  signal.throwIfAborted();
  // Output is read until the processes have gone, so that what they say on the way out is kept.
  const listening = new AbortController();
  const stopped = once(signal, "abort", { signal: listening.signal }).catch(() => {});
  try {
    const { ended } = await startExec(exec, context, listening.signal, options.Tty);
    await Promise.race([ended, stopped]);
    if (!signal.aborted) return await ended;
    ended.catch(() => {});
    await awaitStart(exec);
    const isGone = await endProcesses(container, options.User, stopping, exec);
    await Promise.race([ended.catch(() => {}), pause(isGone ? LAST_OUTPUT_MS : 0, listening.signal)]);
    const { Running, ExitCode } = await exec.inspect(cleaningUp());
    if (Running || !isGone)
      await context.warn(
        `${context.step.name} could not be ended inside the container ${container.id.slice(0, 12)}: that needs /bin/sh there, and a process that keeps its environment. Restart the container if it stays.`,
      );
    return { exitCode: ExitCode || 1 };
  } finally {
    listening.abort();
  }
}

/** The engine answers before the process exists, and one that does not exist yet cannot be found. */
async function awaitStart(exec: Exec): Promise<void> {
  const patience = cleaningUp();
  for (;;) {
    const { Pid, ExitCode } = await exec.inspect(patience);
    if (Pid || ExitCode !== null) return;
    await pause(START_POLL_MS, patience.abortSignal);
  }
}
