import type { Execution, Executor, OutputSink, StepContext } from "../../runtime/executor.ts";
import { buildEnvironment } from "../../values/launch.ts";
import { placeOf } from "../shell/place.ts";
import { type Invocation, readInvocations } from "./invocation.ts";
import { Spool } from "./spool.ts";

/** Tries the agent and then each fallback. Only the last can print as it goes, since a failed one's stdout is dropped. */
export const runHarness: Executor = async (context) => {
  const { signal, stdout, stderr } = context;
  const invocations = readInvocations(context);
  const last = invocations.pop() as Invocation;
  for (const [index, invocation] of invocations.entries()) {
    const spool = new Spool();
    try {
      const execution = await invoke(invocation, context, spool);
      if (execution.exitCode === 0 || signal.aborted) {
        spool.copyTo(stdout);
        return execution;
      }
      const cause = execution.error ?? `exited with code ${execution.exitCode}`;
      stderr.write(
        `${invocation.provider} failed, so ${(invocations[index + 1] ?? last).provider} is tried: ${cause}\n`,
      );
    } finally {
      spool.close();
    }
  }
  return invoke(last, context, stdout);
};

async function invoke(
  { argv, stdin, refusal }: Invocation,
  context: StepContext,
  stdout: OutputSink,
): Promise<Execution> {
  if (refusal !== undefined) return { exitCode: 1, error: refusal };
  if (placeOf(context) === "container") {
    const { runInContainer } = await import("../docker/executor.ts");
    return { ...(await runInContainer({ ...context, stdout }, { argv, stdin })), outside: true };
  }
  const { variables, positional } = context.scope;
  const execution = await context.runProcess(
    (folder) => ({ argv, ...buildEnvironment(variables, positional, folder) }),
    { stdin, stdout },
  );
  return { ...execution, outside: true };
}
