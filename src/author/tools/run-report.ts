import type { History } from "../../history/history.ts";
import { type RunRecord, runRecord, type StepRecord } from "../../store/records.ts";

const FAILED_TAIL_BYTES = 2000;
const OTHER_TAIL_BYTES = 400;
const MOST_CHILDREN = 3;
const DEEPEST_CHILD = 3;

/** A run for the model to read: more of the logs where a step failed, and the child runs that made it fail. */
export async function reportRun(run: RunRecord, history: History, depth = 0): Promise<string> {
  const lines = [`Run ${run.runId} of ${run.dag}: ${run.status}${run.error ? `. ${run.error}` : ""}`];
  if (Object.keys(run.outputs).length > 0) lines.push(`Outputs: ${JSON.stringify(run.outputs)}`);
  for (const step of [...run.steps, ...run.handlers]) {
    lines.push(...(await stepLines(step, run.runId, history)));
    if (step.status !== "failed" || depth >= DEEPEST_CHILD) continue;
    let shown = 0;
    for (const runId of step.childRunIds) {
      const child = runRecord(await history.state(runId));
      if (child.status === "succeeded") continue;
      lines.push(indented(await reportRun(child, history, depth + 1)));
      if (++shown === MOST_CHILDREN) break;
    }
  }
  return lines.join("\n");
}

async function stepLines(
  { name, status, exitCode, error, stdoutFile, stderrFile }: StepRecord,
  runId: string,
  { files }: History,
): Promise<string[]> {
  const failed = status === "failed" || status === "aborted";
  const log = async (label: string, file: string | null): Promise<string[]> => {
    const tail =
      file === null ? "" : await files.tail(runId, file, failed ? FAILED_TAIL_BYTES : OTHER_TAIL_BYTES);
    return tail === "" ? [] : [indented(`${label}:\n${indented(tail)}`)];
  };
  return [
    `- ${name}: ${status}${exitCode ? `, exit code ${exitCode}` : ""}${error ? ` (${error})` : ""}`,
    ...(await log("stdout", stdoutFile)),
    ...(await log("stderr", stderrFile === stdoutFile ? null : stderrFile)),
  ];
}

function indented(text: string): string {
  return text.replace(/^/gm, "  ");
}
