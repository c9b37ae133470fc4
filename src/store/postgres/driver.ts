import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import {
  type Driver,
  type DriverDialect,
  query,
  type SqlStatement,
  type SqlValue,
  type SqlWork,
} from "../sql/driver.ts";
import { StoreError } from "../store.ts";
import { STORE_VARIABLE } from "./dsn.ts";
import { PostgresFiles } from "./files.ts";
import { STORE_SCHEMA } from "./migrations.ts";

const CONNECTIONS = 5;
/** A server that vanishes in the middle of a query would otherwise be awaited until TCP gives up. */
const SILENCE_MS = 90_000;
const LONGEST_OUTAGE_MS = 120_000;
const LONGEST_WAIT_MS = 500;
/** A lost or refused connection, a server that is stopping, starting or read-only after a failover, a deadlock. */
const TRANSIENT_CODE =
  /^(?:08...|57P0[1235]|53300|25P03|25006|40001|40P01|E(?:CONN\w+|PIPE|TIMEDOUT|NOENT|NOTFOUND|AI_AGAIN|AGAIN|ADDRNOTAVAIL|\w+(?:UNREACH|DOWN)))$/;
/** The last is how pg reports a server that could not start a process for the connection. */
const TRANSIENT_MESSAGE =
  /^Connection terminated|not queryable|timeout expired|timeout exceeded|Query read timeout|error establishing an SSL/;

const SETTINGS = Object.entries({
  search_path: STORE_SCHEMA,
  default_transaction_isolation: "read committed",
  // A process that is paused inside a transaction must not keep a run's row from the worker that takes over.
  idle_in_transaction_session_timeout: "5s",
  // The locks of a machine that has vanished go after some 15 seconds, not the system's two hours.
  tcp_keepalives_idle: "6",
  tcp_keepalives_interval: "3",
  tcp_keepalives_count: "3",
  // The connection that shows an owner to be alive is always idle.
  idle_session_timeout: "0",
  jit: "off",
});

/** How to reach the store's database. */
export interface Server {
  readonly config: pg.ClientConfig;
  /** The URL's settings for the server, such as `statement_timeout`. */
  readonly settings: readonly (readonly [string, string])[];
  /** Told when work has begun to wait for the server. */
  readonly warn?: (text: string) => void;
}

const POSTGRES: DriverDialect = {
  indexOf: "strpos",
  like: "ILIKE",
  *lock(name) {
    yield* query("SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", `dagwright ${name}`);
  },
};

/** A transaction whose COMMIT was sent, and never answered. */
interface UnconfirmedCommit<Result> {
  readonly connection: string;
  readonly serial: number;
  readonly result: Result;
}

/** A pool of connections whose work outlasts a restart of the server. */
export class PostgresDriver implements Driver {
  readonly dialect: DriverDialect = POSTGRES;
  readonly files: PostgresFiles = new PostgresFiles(this);
  readonly #server: Server;
  readonly #pool: pg.Pool;
  readonly #closed = new AbortController();
  #hasTold = false;

  constructor(server: Server) {
    this.#server = server;
    this.#pool = new pg.Pool({
      ...server.config,
      Client: StoreSession,
      max: CONNECTIONS,
      allowExitOnIdle: true,
    });
    // The pool drops an idle connection that breaks.
    this.#pool.on("error", () => {});
  }

  run<Result>(work: () => SqlWork<Result>): Promise<Result> {
    return this.#withSession((session) => session.drive(work(), false));
  }

  /** Each transaction leaves a receipt, which tells afterwards whether a COMMIT that was cut off took effect. */
  transaction<Result>(work: () => SqlWork<Result>): Promise<Result> {
    let unconfirmed: UnconfirmedCommit<Result> | undefined;
    return this.#withSession(async (session) => {
      if (unconfirmed && (await wasCommitted(session, unconfirmed))) return unconfirmed.result;
      unconfirmed = undefined;
      const serial = ++session.serial;
      await session.query(`BEGIN; INSERT INTO receipts VALUES ('${session.id}', ${serial}, now())
        ON CONFLICT (connection) DO UPDATE SET serial = excluded.serial, at = excluded.at`);
      const result = await session.drive(work(), true);
      unconfirmed = { connection: session.id, serial, result };
      await session.query("COMMIT");
      return result;
    });
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#pool.end();
  }

  readonly #tellOnce = (text: string): void => {
    if (!this.#hasTold) this.#server.warn?.(text);
    this.#hasTold = true;
  };

  #withSession<Result>(use: (session: StoreSession) => Promise<Result>): Promise<Result> {
    return retryThroughOutage(
      async () => {
        const session = (await this.#pool.connect()) as pg.PoolClient & StoreSession;
        try {
          await session.setUp(this.#server);
          const result = await use(session);
          session.release();
          this.#hasTold = false;
          return result;
        } catch (error) {
          // Only an error that our own code threw leaves the connection in a known state.
          const isSound = error instanceof UserError && (await rollBack(session));
          session.release(!isSound);
          throw error;
        }
      },
      this.#closed.signal,
      this.#tellOnce,
    );
  }
}

/** Writing the row waits for that transaction, should the server still be at it. */
async function wasCommitted(
  session: StoreSession,
  { connection, serial }: UnconfirmedCommit<unknown>,
): Promise<boolean> {
  const { rows } = await session.query<{ serial: number }>(
    "INSERT INTO receipts VALUES ($1, 0, now()) ON CONFLICT (connection) DO UPDATE SET at = now() RETURNING serial",
    [connection],
  );
  return rows[0]?.serial === serial;
}

function rollBack(session: StoreSession): Promise<boolean> {
  return session.query("ROLLBACK").then(
    () => true,
    () => false,
  );
}

const { INT8 } = pg.types.builtins;
const TYPES = {
  getTypeParser: (type: number) => (type === INT8 ? Number : pg.types.getTypeParser(type)),
} as pg.CustomTypesConfig;

/** Names that let the server keep the plans of writes. A search is planned each time, for its own values. */
const statementNames = new Map<string, string>();

/** One connection, set up for the store. */
export class StoreSession extends pg.Client {
  readonly id: string = randomUUID();
  /** Counts its transactions. */
  serial = 0;
  #isSetUp = false;

  constructor(config?: pg.ClientConfig) {
    super({ ...config, password: config?.password, types: TYPES, query_timeout: SILENCE_MS });
    // A lost connection also fails the query at hand or the next, which is where it is dealt with.
    this.on("error", () => {});
  }

  async setUp({ settings }: Server): Promise<void> {
    if (this.#isSetUp) return;
    const all = new Map([...settings, ...SETTINGS]);
    await this.query(
      "SELECT set_config(name, value, false) FROM unnest($1::text[], $2::text[]) AS s (name, value)",
      [[...all.keys()], [...all.values()]],
    );
    this.#isSetUp = true;
  }

  async drive<Result>(work: SqlWork<Result>, keepPlans: boolean): Promise<Result> {
    let step = work.next([]);
    while (!step.done) step = work.next(await this.#rows(step.value, keepPlans));
    return step.value;
  }

  async #rows({ sql, values }: SqlStatement, keepPlan: boolean): Promise<unknown[]> {
    if (keepPlan && !statementNames.has(sql)) statementNames.set(sql, `s${statementNames.size}`);
    let count = 0;
    const { rows } = await this.query<Record<string, unknown>>({
      name: statementNames.get(sql),
      text: sql.replaceAll("?", () => `$${++count}`),
      values: values.map(encode),
    });
    for (const row of rows) for (const column in row) row[column] = decode(row[column]);
    return rows;
  }
}

/** PostgreSQL's text cannot hold NUL, which a model can send. U+FFFF, which is no character, escapes it. */
function encode(value: SqlValue): SqlValue {
  return typeof value === "string"
    ? value.replaceAll("\uffff", "\uffff1").replaceAll("\0", "\uffff0")
    : value;
}

function decode(value: unknown): unknown {
  return typeof value === "string"
    ? value.replaceAll("\uffff0", "\0").replaceAll("\uffff1", "\uffff")
    : value;
}

/** Tries again for as long as a restart or a failover may take. `attempt` must be safe to repeat. */
export async function retryThroughOutage<Result>(
  attempt: () => Promise<Result>,
  closed: AbortSignal,
  waiting?: (text: string) => void,
): Promise<Result> {
  let deadline: number | undefined;
  for (let waitMs = 20; ; waitMs = Math.min(waitMs * 2, LONGEST_WAIT_MS)) {
    try {
      return await attempt();
    } catch (error) {
      deadline ??= performance.now() + LONGEST_OUTAGE_MS;
      if (!isTransient(error) || closed.aborted || performance.now() > deadline) throw asStoreError(error);
      if (waitMs === LONGEST_WAIT_MS)
        waiting?.(`The store in PostgreSQL is away (${causeOf(error)}). Waiting up to two minutes for it.`);
      await sleep(waitMs * (0.5 + Math.random()));
    }
  }
}

export function asStoreError(error: unknown): UserError {
  if (error instanceof UserError) return error;
  return new StoreError(`The store in PostgreSQL cannot be used: ${causeOf(error)}. ${remedy(error)}`);
}

function causeOf(error: unknown): string {
  return errorMessage(error instanceof AggregateError ? error.errors[0] : error);
}

function isTransient(error: unknown): boolean {
  return TRANSIENT_CODE.test(errorCode(error) ?? "") || TRANSIENT_MESSAGE.test(errorMessage(error));
}

function remedy(error: unknown): string {
  switch (errorCode(error)) {
    case "42501":
      return (
        `The user of ${STORE_VARIABLE} needs CREATE on the database to set the store up. After that it needs ` +
        "USAGE on the store's schemas and their sequences, and SELECT, INSERT, UPDATE and DELETE on their tables."
      );
    case "53100":
      return "Free some disk space on its server, then retry.";
    case "25006":
      return `Name the primary server in ${STORE_VARIABLE}, not a read-only one.`;
    case "42704":
    case "22023":
      return `Correct or remove that option in ${STORE_VARIABLE}.`;
    case "57014":
    case "55P03":
      return `See what holds locks on the store's tables, or raise statement_timeout or lock_timeout in ${STORE_VARIABLE}.`;
    default:
      return `Check the server that ${STORE_VARIABLE} names, then retry.`;
  }
}
