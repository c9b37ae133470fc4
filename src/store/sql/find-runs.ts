import { UserError } from "../../base/user-error.ts";
import type { Entry } from "../events.ts";
import type { RunFilter } from "../store.ts";
import { memberOf, oneOf, when, where } from "./conditions.ts";
import { type Dialect, query, type Statement, type Work } from "./driver.ts";
import { TextSearch } from "./text-search.ts";

const ALL = Number.MAX_SAFE_INTEGER;
const SEARCH_BATCH = 200;

interface RunRow {
  readonly id: number;
  readonly run_id: string;
  readonly started_at: number;
}

export function* findRuns(dialect: Dialect, filter: RunFilter): Work<string[]> {
  const { limit = ALL } = filter;
  const conditions = yield* conditionsOf(dialect, filter);
  let last = filter.before === undefined ? undefined : yield* rowOf(filter.before);
  if (!filter.text) return (yield* page(conditions, last, limit)).map((row) => row.run_id);

  const search = new TextSearch(filter.text);
  const inEvents = `entry ${dialect.like} ? ESCAPE '!'`;
  conditions.push(
    when(
      `(run_id ${dialect.like} ? ESCAPE '!' OR EXISTS (SELECT 1 FROM events WHERE run = runs.id AND ${inEvents}))`,
      search.pattern,
      search.jsonPattern,
    ),
  );
  const found: string[] = [];
  while (found.length < limit) {
    const rows = yield* page(conditions, last, Math.min(SEARCH_BATCH, limit));
    for (const row of rows) {
      const sql = `SELECT entry FROM events WHERE run = ? AND ${inEvents}`;
      const events = yield* query<{ entry: string }>(sql, row.id, search.jsonPattern);
      const matches = events.some(({ entry }) => search.matchesEntry(JSON.parse(entry) as Entry));
      if (matches || search.matches(row.run_id)) found.push(row.run_id);
    }
    last = rows.at(-1);
    if (rows.length < Math.min(SEARCH_BATCH, limit)) break;
  }
  return found.slice(0, limit);
}

function page(
  conditions: (Statement | undefined)[],
  last: RunRow | undefined,
  limit: number,
): Work<RunRow[]> {
  const { sql, values } = where([
    ...conditions,
    when("(started_at, id) < (?, ?)", last?.started_at, last?.id),
  ]);
  return query<RunRow>(
    `SELECT id, run_id, started_at FROM runs ${sql} ORDER BY started_at DESC, id DESC LIMIT ?`,
    ...values,
    limit,
  );
}

function* rowOf(runId: string): Work<RunRow> {
  const [row] = yield* query<RunRow>("SELECT id, run_id, started_at FROM runs WHERE run_id = ?", runId);
  if (row) return row;
  throw new UserError(`The list cannot go on from run "${runId}", which is gone. Start from its first page.`);
}

function* conditionsOf(dialect: Dialect, filter: RunFilter): Work<(Statement | undefined)[]> {
  const hasLabel = `${dialect.indexOf}(',' || substr(labels, 2, length(labels) - 2) || ',', ?) > 0`;
  return [
    when("dag = ?", filter.dag),
    when("file = ?", filter.file),
    oneOf("status", filter.statuses),
    oneOf("cause", filter.triggers),
    ...(filter.labels ?? []).map((label) => when(hasLabel, `,${JSON.stringify(label)},`)),
    filter.topLevel ? when("parent_run_id IS NULL") : undefined,
    when("root_run_id = ?", filter.rootRunId),
    when("queue = ?", filter.queue),
    when("started_at >= ?", filter.from),
    when("started_at <= ?", filter.to),
    filter.tool === undefined ? undefined : yield* calledTool(filter.tool),
  ];
}

function calledTool(tool: string): Work<Statement> {
  const callers = "FROM calls JOIN runs caller ON caller.id = calls.run WHERE tool = ?";
  const called = "EXISTS (SELECT 1 FROM calls WHERE calls.run = caller.id AND tool || '' = ?)";
  const values = [tool, tool];
  return memberOf(
    "run_id",
    { sql: `SELECT caller.run_id ${callers} UNION ALL SELECT caller.root_run_id ${callers}`, values },
    {
      sql: `(EXISTS (SELECT 1 FROM runs caller WHERE caller.id = runs.id AND ${called})
        OR EXISTS (SELECT 1 FROM runs caller WHERE caller.root_run_id = runs.run_id AND ${called}))`,
      values,
    },
  );
}
