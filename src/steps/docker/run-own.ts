import type { Container } from "dockerode";
import { pause } from "../../base/async.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import type { ContainerLaunch } from "../../values/container.ts";
import { createContainer, type MainProcess } from "./create.ts";
import { engineMessage, explain } from "./engine.ts";
import { putFiles } from "./files.ts";
import { copyOutput, LAST_OUTPUT_MS } from "./frames.ts";
import { findEarlier, labelsFor, removeContainer, stopContainer } from "./removal.ts";
import { runInside } from "./run-inside.ts";
import { endService, startService } from "./service.ts";
import type { Session } from "./session.ts";
import type { Settings } from "./settings.ts";
import { startFailure } from "./start-failure.ts";
import type { Work } from "./work.ts";

type Context = StepContext & Session;

/** Runs a step in a container made for it. A stopped step leaves none, whatever its settings say. */
export async function runInOwnContainer(
  context: Context,
  settings: Settings,
  work: Work,
): Promise<Execution> {
  const { docker, stopping, signal } = context;
  const isKept = settings.flag("keep_container") ?? settings.flag("auto_remove") === false;
  const labels = labelsFor(stopping.mark, !isKept);
  for (const { Id } of await findEarlier(context, stopping.mark))
    await removeContainer(docker.getContainer(Id));
  const launch = work.isMain ? work.launches[0] : undefined;
  const container = launch
    ? await createContainer(context, settings, mainProcess(context, launch), labels)
    : await startService(context, settings, work.scope, labels);
  let hasRun = false;
  const tidy = (): Promise<void> => {
    if (isKept && hasRun && !signal.aborted)
      return launch ? Promise.resolve() : stopContainer(container, stopping);
    return launch ? removeContainer(container) : endService(context, settings, container);
  };
  try {
    const execution = await (launch
      ? runMain(context, settings, container, work)
      : runInside(context, settings, container, work));
    hasRun = true;
    return execution;
  } finally {
    await tidy().catch((error: unknown) =>
      context.warn(
        `The container ${container.id.slice(0, 12)} could not be removed. ${errorMessage(explain(error))}`,
      ),
    );
  }
}

function mainProcess({ step }: StepContext, launch: ContainerLaunch): MainProcess {
  return { ...launch, isCommand: true, stopSignal: step.signalOnStop };
}

async function runMain(
  context: Context,
  settings: Settings,
  container: Container,
  work: Work,
): Promise<Execution> {
  const { signal, stopping } = context;
  await putFiles(container, work.files, signal);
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
    await work.collect(container);
    const wasStarved = ended.StatusCode !== 0 && (await container.inspect()).State.OOMKilled;
    return {
      exitCode: ended.StatusCode,
      error: wasStarved ? "ran out of memory in its container. Raise the limit." : undefined,
    };
  } finally {
    listening.abort();
  }
}
