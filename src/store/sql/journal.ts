import type { Entry, RunStarted } from "../events.ts";
import { placementKey } from "../selector.ts";
import type { StateCondition } from "../state.ts";
import { JournalConflict } from "../store.ts";
import { query, type Work } from "./driver.ts";
import { indexEntry } from "./indexes.ts";
import { readState } from "./state.ts";

/** Begins the owner's name of a run that a worker has. */
export const HELD = "held:";

/** Must run in a transaction. With `mustOwn`, a later run of the same id and length is not taken for this one. */
export function* append(
  runId: string,
  position: number,
  entries: readonly Entry[],
  owner: string,
  mustOwn = false,
): Work<void> {
  const [first] = entries;
  const length = position + entries.length;
  const claim = `UPDATE runs SET length = ? WHERE run_id = ? AND length = ?${mustOwn ? " AND owner = ?" : ""} RETURNING id`;
  const [run] =
    position === 0 && first?.type === "run.started"
      ? yield* insertRun(runId, first, length, owner)
      : yield* query<{ id: number }>(claim, length, runId, position, ...(mustOwn ? [owner] : []));
  if (!run) throw new JournalConflict(runId, position);
  for (const [offset, entry] of entries.entries()) {
    const sql = "INSERT INTO events (run, position, entry) VALUES (?, ?, ?)";
    yield* query(sql, run.id, position + offset, JSON.stringify(entry));
    yield* indexEntry(run.id, position + offset, entry, owner);
  }
}

/** Must run in a transaction. The condition is read last, so that it shows all that came before the run's id was free. */
export function onlyIf(
  write: Work<void>,
  condition: StateCondition | undefined,
  runId: string,
  position: number,
): Work<void> {
  if (!condition) return write;
  return (function* (): Work<void> {
    yield* write;
    if (!condition.holds(yield* readState(condition.key))) throw new JournalConflict(runId, position);
  })();
}

export function* read(runId: string, from: number): Work<Entry[]> {
  const rows = yield* query<{ entry: string }>(
    "SELECT entry FROM events WHERE run = (SELECT id FROM runs WHERE run_id = ?) AND position >= ? ORDER BY position",
    runId,
    from,
  );
  return rows.map((row) => JSON.parse(row.entry) as Entry);
}

/** Whether writing these leaves the run with this process. */
export function takesRun(entries: readonly Entry[]): boolean {
  return entries.some(
    ({ type }) => type === "run.started" || type === "run.resumed" || type === "run.claimed",
  );
}

/** Must run in a transaction. */
export function* loseRunsOf(owner: string): Work<void> {
  // An update, so that PostgreSQL holds the rows and gives their latest length.
  const sql = "UPDATE runs SET owner = NULL WHERE owner = ? RETURNING run_id, length";
  for (const run of yield* query<{ run_id: string; length: number }>(sql, owner)) {
    yield* append(run.run_id, run.length, [{ type: "run.lost", at: Date.now() }], owner);
  }
}

/** Must run in a transaction. */
export function* deleteRun(rootRunId: string): Work<boolean> {
  // Holds the row, so that the run is not taken up between the test and the deletion.
  yield* query("UPDATE runs SET length = length WHERE run_id = ?", rootRunId);
  const sql = `DELETE FROM runs WHERE root_run_id = ?
    AND NOT EXISTS (SELECT 1 FROM runs WHERE root_run_id = ? AND owner IS NOT NULL) RETURNING id`;
  return (yield* query(sql, rootRunId, rootRunId)).length > 0;
}

function insertRun(
  runId: string,
  started: RunStarted & { readonly at: number },
  length: number,
  owner: string,
): Work<{ id: number }[]> {
  const { dag, source, labels, parentRunId = null, rootRunId, at, trigger, queue = null } = started;
  return query(
    `INSERT INTO runs
       (run_id, dag, file, labels, parent_run_id, root_run_id, status, started_at, length, owner, cause, queue, selector)
     VALUES (?, ?, ?, ?, ?, ?, 'running', ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING id`,
    ...[
      runId,
      dag,
      source.path,
      JSON.stringify(labels),
      parentRunId,
      rootRunId,
      at,
      length,
      owner,
      trigger,
      queue,
      placementKey(started.local ? "local" : started.selector),
    ],
  );
}
