import { oneLine } from "../base/display-text.ts";
import type { QueueWait } from "../engine/scheduling/queues.ts";
import { formatTime } from "./format.ts";

/** What a queued run, or a failed one that is owed a retry, waits for, and how to call that off. */
export function describeWait(runId: string, { queue, notBefore, retry, forWorker }: QueueWait): string {
  const due = notBefore === undefined ? "" : ` is due at ${formatTime(new Date(notBefore).toISOString())}`;
  const load = queue && `${queue.running} of ${queue.maxConcurrency} running, ${queue.queued} queued`;
  return [
    ...(retry === undefined ? [] : [`Automatic retry ${retry}${due}.`]),
    ...(queue ? [`Run ${runId} waits in queue ${oneLine(queue.name, 200)} (${load}).`] : []),
    forWorker
      ? "It starts once a worker takes it."
      : 'It starts only while "dagwright scheduler" or "dagwright start-all" is running.',
    `Call it off with "dagwright dequeue --run-id ${runId}".`,
  ].join("\n");
}
