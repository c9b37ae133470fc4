import { createHash } from "node:crypto";
import type { ToolStats } from "../call-stats.ts";
import type { Entry } from "../events.ts";
import type { QueuedFilter, QueuedRun, QueueLoad } from "../queues.ts";
import type { CallRecord } from "../records.ts";
import type {
  StateCondition,
  StateEntry,
  StateFilter,
  StateKey,
  StateSummary,
  StateWrite,
} from "../state.ts";
import { type CallFilter, type RunFilter, type Store, StoreError } from "../store.ts";
import { type Driver, type Owners, query, type SqlValue } from "./driver.ts";
import { callStats, findCalls } from "./find-calls.ts";
import { findRuns } from "./find-runs.ts";
import { append, deleteRun, HELD, loseRunsOf, onlyIf, read, takesRun } from "./journal.ts";
import { findQueued, hasRoomFor, queueLoads } from "./queues.ts";
import { deleteState, listState, readState, writeState } from "./state.ts";

/** The store on any database that has a `Driver`. */
export class SqlStore implements Store {
  readonly #driver: Driver;
  readonly #owners: Owners;

  constructor(driver: Driver, owners: Owners) {
    this.#driver = driver;
    this.#owners = owners;
  }

  async append(
    runId: string,
    position: number,
    entries: readonly Entry[],
    condition?: StateCondition,
  ): Promise<void> {
    if (takesRun(entries)) await this.#owners.acquire();
    const owner = this.#owners.id;
    await this.#driver.transaction(() =>
      onlyIf(append(runId, position, entries, owner), condition, runId, position),
    );
  }

  async claim(runId: string, position: number, entries: readonly Entry[], limit: number): Promise<boolean> {
    const { dialect } = this.#driver;
    const owner = this.#owners.id;
    await this.#owners.acquire();
    return this.#driver.transaction(function* () {
      const hasRoom = yield* hasRoomFor(dialect, runId, limit);
      if (hasRoom) yield* append(runId, position, entries, owner);
      return hasRoom;
    });
  }

  get files(): Store["files"] {
    return this.#driver.files;
  }

  read(runId: string, from = 0): Promise<Entry[]> {
    return this.#driver.run(() => read(runId, from));
  }

  findRuns(filter: RunFilter): Promise<string[]> {
    return this.#driver.run(() => findRuns(this.#driver.dialect, filter));
  }

  findCalls(filter: CallFilter): Promise<CallRecord[]> {
    return this.#driver.run(() => findCalls(this.#driver.dialect, filter));
  }

  callStats(filter: CallFilter): Promise<ToolStats[]> {
    return this.#driver.run(() => callStats(this.#driver.dialect, filter));
  }

  findQueued(filter: QueuedFilter): Promise<QueuedRun[]> {
    return this.#driver.run(() => findQueued(filter));
  }

  queueLoads(): Promise<QueueLoad[]> {
    return this.#driver.run(queueLoads);
  }

  async saveText(text: string): Promise<string> {
    const key = createHash("sha256").update(text).digest("base64url");
    await this.#query("INSERT INTO texts (key, text) VALUES (?, ?) ON CONFLICT DO NOTHING", key, text);
    return key;
  }

  async readText(key: string): Promise<string> {
    const [row] = await this.#query<{ text: string }>("SELECT text FROM texts WHERE key = ?", key);
    if (!row) throw new StoreError("The store has lost the text of this run's DAG. Start a new run.");
    return row.text;
  }

  async settleLostRuns(): Promise<void> {
    const sql = `SELECT DISTINCT owner FROM runs WHERE owner IS NOT NULL AND owner NOT LIKE '${HELD}%'`;
    const settling = (await this.#query<{ owner: string }>(sql)).map(async ({ owner }) => {
      if (!(await this.#owners.isAlive(owner))) await this.#driver.transaction(() => loseRunsOf(owner));
    });
    await Promise.all(settling);
  }

  async requestStop(runId: string, atLeast?: number): Promise<void> {
    if (atLeast !== undefined) {
      const sql = "UPDATE runs SET stop_requests = ? WHERE run_id = ? AND stop_requests < ?";
      await this.#query(sql, atLeast, runId, atLeast);
      return;
    }
    const sql = "UPDATE runs SET stop_requests = stop_requests + 1 WHERE run_id = ?";
    await this.#driver.transaction(() => query(sql, runId));
  }

  async stopRequests(): Promise<Map<string, number>> {
    const sql = "SELECT run_id, stop_requests FROM runs WHERE owner = ? AND stop_requests > 0";
    const rows = await this.#query<{ run_id: string; stop_requests: number }>(sql, this.#owners.id);
    return new Map(rows.map((row) => [row.run_id, row.stop_requests]));
  }

  deleteRun(rootRunId: string): Promise<boolean> {
    return this.#driver.transaction(() => deleteRun(rootRunId));
  }

  readState(key: StateKey): Promise<StateEntry | undefined> {
    return this.#driver.run(() => readState(key));
  }

  listState(filter: StateFilter): Promise<StateSummary[]> {
    return this.#driver.run(() => listState(this.#driver.dialect, filter));
  }

  writeState(key: StateKey, write: StateWrite, replaces: number): Promise<number | undefined> {
    return this.#driver.transaction(() => writeState(key, write, replaces));
  }

  deleteState(key: StateKey): Promise<boolean> {
    return this.#driver.transaction(() => deleteState(key));
  }

  async close(): Promise<void> {
    await this.#driver.close();
    await this.#owners.release();
  }

  #query<Row>(sql: string, ...values: SqlValue[]): Promise<Row[]> {
    return this.#driver.run(() => query<Row>(sql, ...values));
  }
}
