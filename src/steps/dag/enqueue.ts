import type { JsonObject } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import type { Executor, StepContext } from "../../runtime/executor.ts";
import type { RunRecord } from "../../store/records.ts";
import { Options } from "../options.ts";
import { childRequests, paramWords } from "./child-requests.ts";

/** Queues a run of another DAG, or one for each item of `parallel` in their order, and prints them as JSON. */
export const enqueueDag: Executor = async (context) => {
  const queue = queueIn(context);
  const runs: JsonObject[] = [];
  for (const { loaded, params, key, placement } of childRequests(context)) {
    context.signal.throwIfAborted();
    runs.push(queuedReport(await context.enqueue({ loaded, params, key, placement, queue })));
  }
  const result = context.step.parallel
    ? { summary: { total: runs.length, queued: runs.length }, runs }
    : runs[0];
  context.stdout.write(`${JSON.stringify(result, null, 2)}\n`);
  return {};
};

function queueIn(context: StepContext): string | undefined {
  const queue = Options.of(context).text("queue") || undefined;
  if (queue === undefined || context.secrets.mask(queue) === queue) return queue;
  throw new UserError("with.queue holds a secret, which would be stored in the clear. Choose another name.");
}

function queuedReport(run: RunRecord): JsonObject {
  return {
    name: run.dag,
    dagRunId: run.runId,
    params: paramWords(run),
    queue: run.queue,
    status: run.status,
  };
}
