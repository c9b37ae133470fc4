import type { ToolOutcome } from "../conversation/tool.ts";
import type { ChildRun } from "../runtime/executor.ts";
import { failedStep } from "../runtime/failed-step.ts";
import { readTail } from "../runtime/log-tail.ts";
import { STOPPED } from "../runtime/outcome.ts";
import type { RunRecord, StepRecord } from "../store/records.ts";

const TAIL_BYTES = 2000;

/** What the model is told of a tool's run: its outputs as JSON, else a status line, and for a failure the cause. */
export async function toolOutcome(child: ChildRun, stopped: boolean): Promise<ToolOutcome> {
  const run = child.record;
  const outputs = Object.keys(run.outputs).length > 0 ? JSON.stringify(run.outputs) : undefined;
  if (run.status === "succeeded")
    return { status: "succeeded", result: outputs ?? `${run.dag} completed successfully.` };
  const isPartial = run.status === "partially_succeeded";
  if (!isPartial && (stopped || run.error === STOPPED.error))
    return {
      status: "interrupted",
      result: `${run.dag} was stopped before it finished. It may have had effects.`,
    };
  const step = failedStep(run);
  const worded = (stdout: string): string =>
    [isPartial && outputs, describeFailure(run, step, stdout)].filter(Boolean).join("\n");
  const withoutStdout = worded("");
  const stdout = step ? stdoutTail(await child.innermostFailure(step)) : "";
  const told = [...(isPartial ? Object.values(run.outputs) : []), step ? stderrTail(step) : ""];
  return {
    status: isPartial ? "succeeded" : "failed",
    result: repeats(stdout, told) ? withoutStdout : worded(stdout),
    formerResult: () => withoutStdout,
  };
}

/** Test runners and linters report on stdout. */
export function stdoutTail({ stdoutFile }: StepRecord): string {
  return stdoutFile === null ? "" : readTail(stdoutFile, TAIL_BYTES);
}

function stderrTail({ stderrFile }: StepRecord): string {
  return stderrFile === null ? "" : readTail(stderrFile, TAIL_BYTES);
}

/** Whether one of `texts` ends in the lines of `tail`, as when both streams share a log. */
function repeats(tail: string, texts: readonly string[]): boolean {
  const ending = tail.startsWith("…") ? tail.slice(1) : `\n${tail}`;
  return texts.some((text) => `\n${text}`.endsWith(ending));
}

function describeFailure(run: RunRecord, step: StepRecord | undefined, stdout: string): string {
  const heading = `${run.dag} ${run.status.replace("_", " ")}`;
  if (!step) return `${heading}. ${run.error ?? ""}`.trim();
  const stderr = stderrTail(step);
  const cause = step.error ?? run.error ?? "";
  const addsNothing = cause.startsWith("exited with code") || stderr.includes(cause);
  return [
    `${heading}: step "${step.name}" ended with exit code ${step.exitCode ?? 1}.`,
    ...(addsNothing ? [] : [`Cause: ${cause}`]),
    ...(stdout === "" ? [] : [`End of stdout:\n${stdout}`]),
    stderr === "" ? "It wrote nothing to stderr." : `End of stderr:\n${stderr}`,
  ].join("\n");
}
