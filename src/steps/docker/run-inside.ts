import { once } from "node:events";
import type { Container, Exec, ExecCreateOptions } from "dockerode";
import { pause } from "../../base/async.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import { endProcesses } from "./end-processes.ts";
import { cleaningUp } from "./engine.ts";
import { createExec, runHelper, startExec } from "./exec.ts";
import { putFiles } from "./files.ts";
import { LAST_OUTPUT_MS } from "./frames.ts";
import { expandRaw } from "./raw-options.ts";
import type { Settings } from "./settings.ts";
import { envList } from "./variables.ts";
import type { Work } from "./work.ts";

const START_POLL_MS = 20;

/** Runs a step's commands in a running container, in order, and stops at the first that fails. */
export async function runInside(
  context: StepContext,
  settings: Settings,
  container: Container,
  work: Work,
): Promise<Execution> {
  const options: ExecCreateOptions = {
    ...expandRaw(settings.target.raw.exec, settings.scope),
    ...settings.identity("exec"),
  };
  if (settings.target.kind === "existing") await endEarlierAttempt(context, container, options.User);
  let execution: Execution = {};
  try {
    await putFiles(container, work.files, context.signal);
    for (const { argv, env } of work.launches) {
      execution = await runOne(context, container, { ...options, Cmd: argv, Env: envList(env) });
      if (execution.exitCode !== 0) break;
    }
    await work.collect(container);
    return execution;
  } finally {
    if (work.files.length > 0) await runHelper(container, ["rm", "-rf", work.folder], "0");
  }
}

/** Once for each process that carries the run on, since the one before may have died. */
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
