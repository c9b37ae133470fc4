import { oneLine } from "../base/display-text.ts";
import type { QueueRecord } from "../engine/scheduling/queues.ts";
import type { RunState } from "../store/run-state.ts";
import { formatTime } from "./format.ts";
import type { Style } from "./style.ts";
import { renderTable } from "./table.ts";

const NAME = 200;

export function renderQueues(queues: readonly QueueRecord[], style: Style): string {
  const rows = queues.map(({ name, maxConcurrency, running, queued }) => [
    oneLine(name, NAME),
    ...[maxConcurrency, running, queued].map(String),
  ]);
  return renderTable(["QUEUE", "LIMIT", "RUNNING", "QUEUED"], rows, style);
}

export function renderQueued(states: readonly RunState[], style: Style): string {
  const rows = states.map(({ runId, started, queued, automaticRetries }) => [
    runId,
    oneLine(started.dag, NAME),
    automaticRetries > 0 ? `retry ${automaticRetries}` : started.trigger,
    formatTime(new Date(queued?.notBefore ?? queued?.at ?? started.at).toISOString()),
  ]);
  return renderTable(["RUN", "DAG", "TRIGGER", "DUE"], rows, style);
}
