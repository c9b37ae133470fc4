import { createReadStream, statSync } from "node:fs";
import { text } from "node:stream/consumers";
import { cutOffOutcome, type ToolOutcome, WAITING } from "../../conversation/tool.ts";
import type { CalledStep } from "../../runtime/executor.ts";
import { readTail } from "../../runtime/log-tail.ts";
import { stdoutTail } from "../../tools/dag-tool.ts";

export const MAX_RESULT_BYTES = 512 * 1024;
const STDERR_LABEL = "end of stderr";
const STDERR_TAIL_BYTES = 2000;
/** Leaves room in a result for all that is said beside stdout. */
const STDOUT_BYTES = MAX_RESULT_BYTES - 8 * 1024;

/** What the model is told of a step that it called. */
export async function stepOutcome(
  tool: string,
  { record, outputs, lost, innermostFailure }: CalledStep,
): Promise<ToolOutcome | typeof WAITING> {
  const { status, error, stdoutFile, stderrFile } = record;
  if (status === "waiting") return WAITING;
  if (lost || status === "aborted") return cutOffOutcome(tool);
  if (status === "rejected")
    return {
      status: "denied",
      result: `${tool} ran, but a person rejected it, which ends the run. ${error ?? ""}`.trim(),
    };
  const sections = Object.entries({
    outputs: Object.keys(outputs).length > 0 ? JSON.stringify(outputs) : "",
    stdout: stdoutFile === null ? "" : await readEnds(stdoutFile),
    [STDERR_LABEL]:
      stderrFile === null || stderrFile === stdoutFile ? "" : readTail(stderrFile, STDERR_TAIL_BYTES),
  }).flatMap(([label, content]) => (content === "" ? [] : `${label}:\n${content}`));
  const heading = `${tool} ${status.replace("_", " ")}${error ? `: ${error}` : "."}`;
  const ranWell = status === "succeeded" || status === "partially_succeeded";
  const result = [heading, ...sections].join("\n");
  if (ranWell) return { status: "succeeded", result };
  // A step that runs a child prints only how the child ended.
  const inner = await innermostFailure();
  const report = inner === record ? "" : stdoutTail(inner);
  return {
    status: "failed",
    result: report === "" ? result : `${result}\nend of the stdout of step "${inner.name}":\n${report}`,
    formerResult: () => result,
  };
}

export function withoutStderr(result: string): string {
  const start = result.lastIndexOf(`\n${STDERR_LABEL}:\n`);
  return start < 0 ? result : result.slice(0, start);
}

/** A log may be larger than memory, so its middle is never read. Empty if the file is gone. */
async function readEnds(path: string): Promise<string> {
  const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (size <= STDOUT_BYTES) return readTail(path, size);
  const head = await text(createReadStream(path, { end: STDOUT_BYTES / 2 - 1 }));
  const gap = `[${size - STDOUT_BYTES} bytes were cut here: a result holds 512 KiB at most.]`;
  return `${head}\n${gap}\n${readTail(path, STDOUT_BYTES / 2)}`;
}
