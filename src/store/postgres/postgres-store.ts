import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Driver, type Owners, query } from "../sql/driver.ts";
import { SqlStore } from "../sql/sql-store.ts";
import { StoreError } from "../store.ts";
import type { WorkerStore } from "../workers.ts";
import { connectToPostgres, type PostgresConnection } from "./connect.ts";
import { asStoreError, PostgresDriver, retryThroughOutage, type Server, StoreSession } from "./driver.ts";
import { parseDsn, STORE_VARIABLE } from "./dsn.ts";
import { migrateStore } from "./migrations.ts";
import { DELETE_LEFTOVERS, PostgresWorkerStore } from "./worker-store.ts";

const OLDEST_SERVER = 14;
const CONNECT_TIMEOUT_SEC = "10";
/** How long a live process gets to take its lock again: after its connection broke, and after a restart. */
const RECONNECT_MS = 1000;
const AFTER_RESTART = "30 seconds";

export class PostgresStore extends SqlStore {
  readonly server: Server;
  readonly workers: WorkerStore;

  private constructor(server: Server) {
    const database = new PostgresDriver(server);
    const owners = new AdvisoryOwnerLock(server, database);
    super(database, owners);
    this.server = server;
    this.workers = new PostgresWorkerStore(database, owners);
  }

  /** Fails at once if the server is out of reach. Only a store that has been opened waits for it to come back. */
  static async open(
    url: string,
    variable: (name: string) => string | undefined,
    warn?: Server["warn"],
  ): Promise<PostgresStore> {
    const given = parseDsn(url, STORE_VARIABLE, variable);
    const settings = Object.assign(new Map([["connect_timeout", CONNECT_TIMEOUT_SEC], ...given]), {
      source: STORE_VARIABLE,
    });
    const connection = await connectToPostgres(settings, process.cwd(), new AbortController().signal);
    const { client, config, serverSettings } = connection;
    try {
      checkServer(connection);
      await migrateStore(client);
      // A role that may only read can still report.
      await client.query(DELETE_LEFTOVERS).catch(() => {});
    } catch (error) {
      throw asStoreError(error);
    } finally {
      await client.end();
    }
    return new PostgresStore({
      config: { ...config, keepAliveInitialDelayMillis: 5000 },
      settings: serverSettings,
      warn,
    });
  }
}

function checkServer({ reported }: PostgresConnection): void {
  const [version = "", encoding] = [reported.get("server_version"), reported.get("server_encoding")];
  if (Number.parseInt(version, 10) < OLDEST_SERVER)
    throw new StoreError(
      `The server of ${STORE_VARIABLE} is PostgreSQL ${version}. Use ${OLDEST_SERVER} or later.`,
    );
  if (encoding !== "UTF8") {
    throw new StoreError(
      `The database of ${STORE_VARIABLE} has the encoding ${encoding}, which cannot hold every text. Create one with ENCODING 'UTF8'.`,
    );
  }
}

/** Shows that a process is alive by an advisory lock, which the server drops with the process's connection. */
class AdvisoryOwnerLock implements Owners {
  readonly id: string = randomUUID();
  readonly #server: Server;
  readonly #driver: Driver;
  readonly #released = new AbortController();
  #held: Promise<StoreSession> | undefined;

  constructor(server: Server, driver: Driver) {
    this.#server = server;
    this.#driver = driver;
  }

  async acquire(): Promise<void> {
    this.#held ??= retryThroughOutage(() => this.#lock(), this.#released.signal).catch((error: unknown) => {
      this.#held = undefined;
      throw error;
    });
    await this.#held;
  }

  async isAlive(owner: string): Promise<boolean> {
    if (owner === this.id || (await this.#seemsAlive(owner))) return true;
    await sleep(RECONNECT_MS);
    return this.#seemsAlive(owner);
  }

  async release(): Promise<void> {
    this.#released.abort();
    const session = await this.#held?.catch(() => undefined);
    // A row that is left behind does no harm.
    await session?.query("DELETE FROM owners WHERE id = $1", [this.id]).catch(() => {});
    await session?.end();
  }

  async #lock(): Promise<StoreSession> {
    const session = new StoreSession(this.#server.config);
    try {
      await session.connect();
      await session.setUp(this.#server);
      // Shared, so that a connection which the server has not yet found broken is not in the way.
      await session.query(
        `INSERT INTO owners SELECT $1, pg_postmaster_start_time() FROM pg_advisory_lock_shared(hashtextextended($1, 0))
         ON CONFLICT (id) DO UPDATE SET server_started_at = excluded.server_started_at`,
        [this.id],
      );
    } catch (error) {
      session.connection.stream.destroy();
      throw error;
    }
    session.once("end", () => {
      if (this.#released.signal.aborted) return;
      this.#held = undefined;
      // If the server stays away, the next write says so.
      this.acquire().catch(() => {});
    });
    return session;
  }

  async #seemsAlive(owner: string): Promise<boolean> {
    const sql = `SELECT NOT pg_try_advisory_xact_lock(hashtextextended(?, 0)) OR EXISTS (
      SELECT FROM owners WHERE id = ? AND server_started_at <> pg_postmaster_start_time()
        AND now() < pg_postmaster_start_time() + interval '${AFTER_RESTART}') AS alive`;
    const [row] = await this.#driver.run(() => query<{ alive: boolean }>(sql, owner, owner));
    return row?.alive ?? true;
  }
}
