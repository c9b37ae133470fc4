import { rmSync } from "node:fs";
import { dirname, resolve, sep } from "node:path";
import { interruption } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Destination } from "../../dag/step.ts";
import type { StepResult } from "../../store/events.ts";
import { StoreError } from "../../store/store.ts";
import { expandPath } from "../../values/expand.ts";
import type { Execution } from "../executor.ts";
import { readTail } from "../log-tail.ts";
import { Capture } from "../process/capture.ts";
import { ensureFolder } from "../setup/folders.ts";
import type { AttemptPlan, StepJob } from "./attempt-plan.ts";
import { stepContext } from "./context.ts";
import { OutputStream } from "./output-stream.ts";
import { capturedStreams, collectOutputs, type Streams } from "./outputs.ts";

const TIMEOUT_EXIT_CODE = 124;

/** Executes a step once, under its time limit, and gathers its outputs. */
export async function runAttempt(job: StepJob, plan: AttemptPlan): Promise<StepResult> {
  const { run, step } = job;
  const { stdoutFile, stderrFile } = plan;
  const streams = { stdout: outputStream(job, plan, "stdout"), stderr: outputStream(job, plan, "stderr") };
  await run.journal.record({ type: "step.started", step: step.name, stdoutFile, stderrFile });
  const limit = interruption([job.signal], step.timeoutSec);
  const unfollow = run.journal.uploader?.follow(step.name, [stdoutFile, stderrFile]);
  let execution: Execution;
  try {
    execution = await execute(job, plan, streams, limit.signal);
  } finally {
    limit.dispose();
    unfollow?.();
    streams.stdout.close();
    streams.stderr.close();
  }

  const outside = execution.outside || job.setup.outside || job.inherited.sawOutside() || undefined;
  // That file is not masked, and is otherwise removed only when it is read.
  if (limit.signal.aborted) rmSync(plan.outputFile, { force: true });
  // A step that ends well although it was told to stop may have stopped halfway, so it does not count as done.
  if (limit.timedOut()) {
    return {
      status: "failed",
      exitCode: TIMEOUT_EXIT_CODE,
      error: errorMessage(limit.signal.reason),
      outside,
    };
  }
  if (job.signal.aborted) return { status: "aborted", exitCode: execution.exitCode, outside };
  const result = { ...judge(execution, streams, stderrFile), outside };
  try {
    return { ...result, ...(await collectOutputs(job, plan, streams, result, execution)) };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return result.status === "failed"
      ? result
      : { status: "failed", exitCode: 1, error: error.message, outside };
  }
}

async function execute(
  job: StepJob,
  plan: AttemptPlan,
  streams: Streams,
  signal: AbortSignal,
): Promise<Execution> {
  try {
    streams.stdout.open();
    streams.stderr.open();
    const load = job.run.family.executors.get(job.step.action);
    if (!load) throw new UserError(`No executor is registered for ${job.step.action}.`);
    const execution = await (await load())(stepContext(job, plan, streams, signal));
    if (execution.error !== undefined && !signal.aborted) streams.stderr.write(`${execution.error}\n`);
    return execution;
  } catch (error) {
    if (error instanceof StoreError) throw error;
    if (signal.aborted) return {};
    streams.stderr.write(`${errorMessage(error)}\n`);
    return { exitCode: 1, error: errorMessage(error) };
  }
}

function judge(execution: Execution, streams: Streams, stderrFile: string): StepResult {
  const { exitCode = 0, status, question } = execution;
  const lost = streams.stdout.failure ?? streams.stderr.failure;
  if (exitCode === 0 && lost !== undefined) return { status: "failed", exitCode: 1, error: lost };
  if (exitCode === 0) return { status: status ?? "succeeded", exitCode, question };
  const lastLine = oneLine(readTail(stderrFile, 2048).split("\n").at(-1) ?? "", 300);
  return {
    status: "failed",
    exitCode,
    error: execution.error ?? `exited with code ${exitCode}${lastLine && `: ${lastLine}`}`,
  };
}

function outputStream(job: StepJob, plan: AttemptPlan, name: keyof Streams): OutputStream {
  const { run, step } = job;
  const destination = step[name];
  const log = name === "stdout" ? plan.stdoutFile : plan.stderrFile;
  const paths = destination ? [log, destinationPath(destination, job, plan)] : [log];
  const capture = capturedStreams(step).has(name) ? new Capture(run.loaded.dag.maxOutputSize) : undefined;
  return new OutputStream(paths, run.family.keeper.secrets, capture);
}

/** A file is added to, as a log is. An artifact holds the last attempt alone. */
function destinationPath(destination: Destination, { setup }: StepJob, plan: AttemptPlan): string {
  const isArtifact = "artifact" in destination;
  const written = expandPath(isArtifact ? destination.artifact : destination.file, plan.scope, {
    host: plan.allowedHostVariable,
  });
  const path = resolve(isArtifact ? setup.artifactsFolder : plan.workingDir, written.text);
  if (isArtifact && !path.startsWith(setup.artifactsFolder + sep)) {
    throw new UserError(
      `The artifact ${written.text} is outside the run's artifact folder. Use a relative path without "..".`,
    );
  }
  ensureFolder(dirname(path), "stdout or stderr");
  if (isArtifact) rmSync(path, { force: true });
  return path;
}
