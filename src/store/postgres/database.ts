import pg from "pg";
import { UserError } from "../../base/user-error.ts";
import { type Dialect, type Driver, query, type Work } from "../sql/driver.ts";
import { PostgresFiles } from "./files.ts";
import { outlasting } from "./outages.ts";
import { type Server, Session } from "./session.ts";

const CONNECTIONS = 5;

const POSTGRES: Dialect = {
  indexOf: "strpos",
  like: "ILIKE",
  *lock(name) {
    yield* query("SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", `dagwright ${name}`);
  },
};

/** A transaction whose COMMIT was sent, and never answered. */
interface Doubt<Result> {
  readonly connection: string;
  readonly serial: number;
  readonly result: Result;
}

/** A pool of connections whose work outlasts a restart of the server. */
export class Database implements Driver {
  readonly dialect: Dialect = POSTGRES;
  readonly files: PostgresFiles = new PostgresFiles(this);
  readonly #server: Server;
  readonly #pool: pg.Pool;
  readonly #closed = new AbortController();
  #hasTold = false;

  constructor(server: Server) {
    this.#server = server;
    this.#pool = new pg.Pool({ ...server.config, Client: Session, max: CONNECTIONS, allowExitOnIdle: true });
    // The pool drops an idle connection that breaks.
    this.#pool.on("error", () => {});
  }

  run<Result>(work: () => Work<Result>): Promise<Result> {
    return this.#withSession((session) => session.drive(work(), false));
  }

  /** Each transaction leaves a receipt, which tells afterwards whether a COMMIT that was cut off took effect. */
  transaction<Result>(work: () => Work<Result>): Promise<Result> {
    let doubt: Doubt<Result> | undefined;
    return this.#withSession(async (session) => {
      if (doubt && (await wasCommitted(session, doubt))) return doubt.result;
      doubt = undefined;
      const serial = ++session.serial;
      await session.query(`BEGIN; INSERT INTO receipts VALUES ('${session.id}', ${serial}, now())
        ON CONFLICT (connection) DO UPDATE SET serial = excluded.serial, at = excluded.at`);
      const result = await session.drive(work(), true);
      doubt = { connection: session.id, serial, result };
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

  #withSession<Result>(use: (session: Session) => Promise<Result>): Promise<Result> {
    return outlasting(
      async () => {
        const session = (await this.#pool.connect()) as pg.PoolClient & Session;
        try {
          await session.setUp(this.#server);
          const result = await use(session);
          session.release();
          this.#hasTold = false;
          return result;
        } catch (error) {
          // Only a refusal of ours leaves the connection in a known state.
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
async function wasCommitted(session: Session, { connection, serial }: Doubt<unknown>): Promise<boolean> {
  const { rows } = await session.query<{ serial: number }>(
    "INSERT INTO receipts VALUES ($1, 0, now()) ON CONFLICT (connection) DO UPDATE SET at = now() RETURNING serial",
    [connection],
  );
  return rows[0]?.serial === serial;
}

function rollBack(session: Session): Promise<boolean> {
  return session.query("ROLLBACK").then(
    () => true,
    () => false,
  );
}
