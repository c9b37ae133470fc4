import { oneLine } from "../base/display-text.ts";
import { labelText } from "../store/selector.ts";
import type { WorkerRecord } from "../store/workers.ts";
import { formatTime } from "./format.ts";
import type { Style } from "./style.ts";
import { renderTable } from "./table.ts";

export function renderWorkers(workers: readonly WorkerRecord[], style: Style): string {
  const rows = workers.map(({ id, status, runIds, maxActiveRuns, labels, startedAt }) => [
    oneLine(id, 200),
    status,
    `${runIds.length}/${maxActiveRuns}`,
    oneLine(labelText(labels), 200),
    formatTime(startedAt),
  ]);
  return renderTable(["WORKER", "STATUS", "RUNS", "LABELS", "STARTED"], rows, style);
}
