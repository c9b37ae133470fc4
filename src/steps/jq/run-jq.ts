import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import { threadReports } from "../thread.ts";
import type { JqJob, JqReport } from "./job.ts";

const KEPT_STDERR = 64 * 1024;
const RUNTIME_ERROR = 5;

export async function runJq(job: Omit<JqJob, "inFlight">, context: StepContext): Promise<Execution> {
  const { signal } = context;
  const inFlight = new Int32Array(new SharedArrayBuffer(4));
  let exitCode = 0;
  let complaints = Buffer.alloc(0);
  try {
    for await (const report of threadReports<JqReport>("jq", { ...job, inFlight }, signal)) {
      if ("exitCode" in report) {
        exitCode = report.exitCode;
        continue;
      }
      const chunk = Buffer.from(report.chunk);
      context[report.stream].write(chunk);
      if (report.stream === "stderr" && complaints.length < KEPT_STDERR)
        complaints = Buffer.concat([complaints, chunk]);
      Atomics.sub(inFlight, 0, 1);
      Atomics.notify(inFlight, 0);
    }
    return outcome(exitCode, complaints.toString());
  } catch (error) {
    if (signal.aborted || errorCode(error) !== undefined) throw error;
    throw new UserError(
      `jq ran out of memory or stack (${errorMessage(error)}). It has 256 MiB: ` +
        "check the filter for endless recursion, or give large input as JSON Lines.",
    );
  }
}

function outcome(exitCode: number, stderr: string): Execution {
  // jq's exit code tells only of the last input, and a result that lacks the others must not pass as whole.
  const [, kind, cause] = /^jq: (parse error|error)\b(?: \(at [^)\n]*\))?:? ?(.*)\n/m.exec(stderr) ?? [];
  if (kind === undefined) return { exitCode };
  const problem = kind === "error" ? "The filter failed" : "The input is not valid JSON";
  const remedy = kind === "error" ? "Check it against the input" : "Check with.data or with.input";
  return {
    exitCode: exitCode || RUNTIME_ERROR,
    error: `${problem}: ${cause?.replace(/ at <top-level>,/, " at").replace(/[:.]$/, "")}. ${remedy}.`,
  };
}
