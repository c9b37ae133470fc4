import { hash } from "node:crypto";
import type { BudgetPool } from "../../conversation/budget.ts";
import { NO_USAGE, type Usage } from "../../llm/usage.ts";
import { placementFrom } from "../selector.ts";
import { type Driver, type Owners, query, type SqlValue } from "../sql/driver.ts";
import { HELD } from "../sql/journal.ts";
import { readState, writeState } from "../sql/state.ts";
import type { StateEntry } from "../store.ts";
import {
  type DispatchedRun,
  type HeldStore,
  sharedReading,
  type WorkerRecord,
  type WorkerReport,
  type WorkerStore,
} from "../workers.ts";
import { type Holder, SqlHeldStore, takeFromWorker } from "./held-store.ts";
import { STORE_SCHEMA } from "./migrations.ts";

/** Reports are timed by the server's clock, and a restart gives every worker the time to report again. */
const NOW = "(extract(epoch FROM now()) * 1000)::bigint";
const SILENCE = `${NOW} - greatest(updated_at, extract(epoch FROM pg_postmaster_start_time()) * 1000)`;
const SILENT_MS = 10_000;
const REPORTS = "scope = 'dagwright:workers' AND namespace = '_'";
const DISPATCHED = `run_id AS "runId", due_at AS "dueAt", selector, status, parent_run_id IS NOT NULL AS "isChild"`;
/** One reading of the stop requests serves all the runs that ask within this time. */
const SHARED_MS = 100;
const BUDGET_SCOPE = "dagwright:budgets";

/** Once nothing runs the journal has every figure, and fills the pool again for a run that goes on. */
const DELETE_IDLE_POOLS: string = `DELETE FROM state WHERE scope = '${BUDGET_SCOPE}' AND NOT EXISTS (
  SELECT FROM runs WHERE root_run_id = state.namespace AND status IN ('queued', 'running'))`;

/**
 * Deletes what ended processes have left. An owner's lock is tried only if it has no runs, since for that moment
 * it seems to be alive.
 */
export const DELETE_LEFTOVERS: string = `
  WITH old AS (DELETE FROM ${STORE_SCHEMA}.receipts WHERE connection IN (
    SELECT connection FROM ${STORE_SCHEMA}.receipts WHERE at < now() - interval '7 days' FOR UPDATE SKIP LOCKED))
  DELETE FROM ${STORE_SCHEMA}.owners WHERE id IN (
    SELECT id FROM ${STORE_SCHEMA}.owners WHERE CASE
      WHEN EXISTS (SELECT FROM ${STORE_SCHEMA}.runs WHERE owner = owners.id) THEN false
      ELSE pg_try_advisory_xact_lock(hashtextextended(id, 0)) END
    FOR UPDATE SKIP LOCKED)`;

type Row = Omit<DispatchedRun, "placement"> & { selector: string | null };
type StopRow = { run_id: string; owner: string; stop_requests: number };

export class PostgresWorkerStore implements WorkerStore, Holder {
  readonly driver: Driver;
  readonly owners: Owners;
  readonly #stops = sharedReading(SHARED_MS, () =>
    this.#query<StopRow>(
      "SELECT run_id, owner, stop_requests FROM runs WHERE owner IS NOT NULL AND stop_requests > 0",
    ),
  );

  constructor(driver: Driver, owners: Owners) {
    this.driver = driver;
    this.owners = owners;
  }

  async report(instance: string, report: WorkerReport): Promise<void> {
    await this.#query(
      `WITH gone AS (DELETE FROM state WHERE (scope, namespace, key) IN (SELECT scope, namespace, key FROM state
         WHERE ${REPORTS} AND key <> ? AND ${SILENCE} > ${SILENT_MS} FOR UPDATE SKIP LOCKED))
       INSERT INTO state (scope, namespace, key, version, hash, outside, created_at, updated_at, value)
       VALUES ('dagwright:workers', '_', ?, 1, '', 0, ${NOW}, ${NOW}, ?)
       ON CONFLICT (scope, namespace, key) DO UPDATE SET updated_at = excluded.updated_at, value = excluded.value`,
      ...[instance, instance, JSON.stringify(report)],
    );
  }

  async withdraw(instance: string): Promise<void> {
    await this.#query(`DELETE FROM state WHERE ${REPORTS} AND key = ?`, instance);
  }

  async list(): Promise<WorkerRecord[]> {
    const sql = `SELECT value, updated_at FROM state WHERE ${REPORTS} AND ${SILENCE} <= ${SILENT_MS}`;
    return (await this.#query<{ value: string; updated_at: number }>(sql))
      .map((row) => ({
        ...(JSON.parse(row.value) as WorkerReport),
        lastSeenAt: new Date(row.updated_at).toISOString(),
      }))
      .sort((a, b) => a.id.localeCompare(b.id));
  }

  async tidy(): Promise<void> {
    await this.#query(DELETE_LEFTOVERS);
    await this.#query(DELETE_IDLE_POOLS);
  }

  pool(rootRunId: string, name: string): BudgetPool {
    return budgetPool(this.driver, rootRunId, name);
  }

  hold(runId: string): HeldStore {
    return new SqlHeldStore(this, runId);
  }

  async verify(held: readonly HeldStore[]): Promise<void> {
    const stores = held.filter(
      (store): store is SqlHeldStore => store instanceof SqlHeldStore && store.owner !== undefined,
    );
    if (stores.length === 0) return;
    const sql = "SELECT DISTINCT owner FROM runs WHERE owner = ANY (string_to_array(?, ' '))";
    const rows = await this.#query<{ owner: string }>(sql, stores.map(({ owner }) => owner).join(" "));
    const owners = new Set<string | undefined>(rows.map(({ owner }) => owner));
    for (const store of stores) if (!owners.has(store.owner)) await store.verify();
  }

  takeAway(runId: string, position: number): Promise<boolean> {
    return this.driver.transaction(() =>
      takeFromWorker(runId, position, [{ type: "run.lost", at: Date.now() }], this.owners.id),
    );
  }

  findUnlimited(): Promise<DispatchedRun[]> {
    return this.#dispatched(`SELECT ${DISPATCHED} FROM runs WHERE due_at IS NOT NULL
      AND (status = 'queued' AND queue IS NULL OR owner LIKE '${HELD}%') ORDER BY due_at, id`);
  }

  findRemote(runId: string): Promise<DispatchedRun[]> {
    return this.#dispatched(
      `WITH RECURSIVE beneath AS (SELECT * FROM runs WHERE parent_run_id = ?
         UNION ALL SELECT runs.* FROM runs JOIN beneath ON runs.parent_run_id = beneath.run_id)
       SELECT ${DISPATCHED} FROM beneath WHERE status IN ('queued', 'running') AND due_at IS NOT NULL ORDER BY id`,
      runId,
    );
  }

  async lengths(runIds: readonly string[]): Promise<Map<string, number>> {
    const sql = "SELECT run_id, length FROM runs WHERE run_id = ANY (string_to_array(?, ' '))";
    const rows = await this.#query<{ run_id: string; length: number }>(sql, runIds.join(" "));
    return new Map(rows.map((row) => [row.run_id, row.length]));
  }

  async stopRequestsOf(owner: string): Promise<Map<string, number>> {
    const own = (await this.#stops()).filter((row) => row.owner === owner);
    return new Map(own.map((row) => [row.run_id, row.stop_requests]));
  }

  async #dispatched(sql: string, ...values: SqlValue[]): Promise<DispatchedRun[]> {
    const rows = await this.#query<Row>(sql, ...values);
    return rows.map(({ selector, ...run }) => ({ ...run, placement: placementFrom(selector) }));
  }

  #query<Result>(sql: string, ...values: SqlValue[]): Promise<Result[]> {
    return this.driver.run(() => query<Result>(sql, ...values));
  }
}

function budgetPool(driver: Driver, rootRunId: string, name: string): BudgetPool {
  // Hashed, since it includes a step's name, which may be too long for an index.
  const key = { scope: BUDGET_SCOPE, namespace: rootRunId, key: hash("sha256", name) };
  return {
    name,
    read: async () => totalIn(await driver.run(() => readState(key))),
    update: (change) =>
      driver.transaction(function* () {
        yield* driver.dialect.lock(`budget ${key.key}`);
        const entry = yield* readState(key);
        const value = JSON.stringify(change(totalIn(entry)));
        yield* writeState(key, { value, hash: "", outside: false }, entry?.version ?? 0);
      }),
  };
}

function totalIn(entry: StateEntry | undefined): Usage {
  return entry ? (JSON.parse(entry.value) as Usage) : NO_USAGE;
}
