import { assertSchemaCompatibility, LATEST_SCHEMA_VERSION, runMigrations } from "bullmq";
import pg from "pg";
import { SCHEMA as STORE } from "../../store/postgres/migrations.ts";

export const SCHEMA = "dagwright_jobs";
const BATCH = 5000;

/** BullMQ's migrator alters a table even with nothing to do, which only its owner may, so it runs only when needed. */
export async function migrateJobs(server: pg.ClientConfig): Promise<void> {
  const client = new pg.Client(server);
  // A lost connection also fails the query at hand.
  client.on("error", () => {});
  try {
    await client.connect();
    // Whatever is wrong, migrating mends it or reports it.
    const version = await assertSchemaCompatibility(client, SCHEMA).catch(() => 0);
    if (version < LATEST_SCHEMA_VERSION) await runMigrations(client, SCHEMA);
  } finally {
    await client.end();
  }
}

export interface StalledJob {
  readonly queue: string;
  readonly id: string;
  /** BullMQ puts it at the back of its queue, and it has not been moved from there. */
  readonly isBehind: boolean;
}

/** The jobs of lost workers that no other has taken yet, which BullMQ lists among all that wait. */
export async function findStalled(pool: Pick<pg.Pool, "query">): Promise<StalledJob[]> {
  const sql = `SELECT queue, id, seq > 0 AS "isBehind" FROM job WHERE state = 'waiting' AND stalled_count > 0`;
  return (await pool.query<StalledJob>(sql)).rows;
}

/**
 * BullMQ clears a queue only as it is used, so a selector that is no longer served would keep its rows for good.
 * A job that is deleted just as its run is queued again is added back by the next sweep.
 */
export async function deleteStaleRows(pool: Pick<pg.Pool, "query">): Promise<void> {
  const stale = {
    job: `coalesce(locked_until_ms, 0) < ${Date.now()} AND NOT EXISTS (
      SELECT FROM ${STORE}.runs WHERE run_id = job.data ->> 'runId' AND status IN ('queued', 'running'))`,
    // Nothing reads these.
    event: "true",
    meta: "NOT EXISTS (SELECT FROM job WHERE job.queue = meta.queue)",
  };
  for (const [table, condition] of Object.entries(stale)) {
    const sql = `DELETE FROM ${table} WHERE ctid = ANY (ARRAY (
      SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${BATCH} FOR UPDATE SKIP LOCKED))`;
    while ((await pool.query(sql)).rowCount === BATCH);
  }
}
