import pg from "pg";
import Cursor from "pg-cursor";
import { errorMessage, UserError } from "../../../base/user-error.ts";
import type { Stopping } from "../../../runtime/executor.ts";
import type { Connection } from "../../../store/postgres/connect.ts";
import type { SqlStatement } from "../../../values/sql/statements.ts";
import type { Isolation } from "../job.ts";
import type { BoundValue, RefusedRow, RowConsumer, Session, Table } from "../session.ts";
import type { StepOutput } from "../step.ts";
import { cancelUntil } from "./cancel.ts";
import { type Ask, columnsAtFault, findTable } from "./catalog.ts";
import { cellReader } from "./cells.ts";

type TextRow = (string | null)[];

/** Values were escaped, and statements cut, by these rules. */
const RELIED_ON = { standard_conforming_strings: "on", client_encoding: "UTF8" };
const BATCH = { firstRows: 16, mostRows: 2000, characters: 500_000 };

export class PostgresSession implements Session {
  readonly dialect = "postgres";
  inTransaction = false;
  /** Stops listening to the connection, which another step may get next. */
  readonly detach: () => void;
  readonly #connection: Connection;
  readonly #signal: AbortSignal;
  readonly #stopping: Stopping;

  constructor(connection: Connection, output: StepOutput, stopping: Stopping) {
    this.#connection = connection;
    this.#signal = output.signal;
    this.#stopping = stopping;
    const { client } = connection;
    const onNotice = ({ severity, message }: { severity?: string; message?: string }): void =>
      output.note(`${severity}: ${message}`);
    const onReady = ({ status }: { status: string }): void => {
      this.inTransaction = status !== "I";
    };
    client.on("notice", onNotice).connection.prependListener("readyForQuery", onReady);
    this.detach = () => void client.off("notice", onNotice).connection.off("readyForQuery", onReady);
  }

  async prepare(lock: string | undefined): Promise<void> {
    const settings = [
      ...this.#connection.serverSettings,
      ...Object.entries({ ...RELIED_ON, DateStyle: "ISO", extra_float_digits: "3" }),
    ];
    const calls = settings.map((_, at) => `set_config($${2 * at + 1}, $${2 * at + 2}, false)`);
    const setUp = this.#connection.client.query(`SELECT ${calls.join(", ")}`, settings.flat());
    await this.#watched(setUp).catch((error: unknown) => {
      throw new UserError(
        `PostgreSQL refused a setting: ${errorMessage(error)}. Check the options in with.dsn.`,
      );
    });
    if (lock) await this.execute("SELECT pg_advisory_lock(hashtextextended($1, 0))", [lock]);
  }

  async begin(isolation: Isolation): Promise<void> {
    await this.execute(
      isolation === "default" ? "BEGIN" : `BEGIN ISOLATION LEVEL ${isolation.replace("_", " ")}`,
    );
  }

  async query({ sql, values }: SqlStatement, consume: RowConsumer): Promise<number> {
    const { client } = this.#ready();
    const cursor = client.query(new Cursor<TextRow>(sql, [...values], { rowMode: "array", types: client }));
    for (let size = BATCH.firstRows, earlier = 0; ; ) {
      const { rows, fields, rowCount } = await this.#watched(readBatch(cursor, size));
      const readers = fields.map(({ dataTypeID }) => cellReader(dataTypeID));
      let characters = 1;
      const cells = rows.map((row) =>
        readers.map((read, at) => {
          const text = row[at] ?? null;
          characters += text?.length ?? 0;
          return text === null ? null : read(text);
        }),
      );
      const wantsMore =
        fields.length === 0 ||
        consume(
          fields.map(({ name }) => name),
          cells,
        );
      // The server's count covers only the last batch.
      if (rows.length < size) return earlier > 0 ? earlier + rows.length : (rowCount ?? 0);
      earlier += rows.length;
      this.#signal.throwIfAborted();
      if (!wantsMore) return this.#watched(cursor.close()).then(() => 0);
      size = Math.min(size * 4, BATCH.mostRows, Math.ceil((size * BATCH.characters) / characters));
    }
  }

  async execute(sql: string, values: readonly BoundValue[] = []): Promise<number> {
    return (await this.#watched(this.#ready().client.query(sql, [...values]))).rowCount ?? 0;
  }

  table(name: string): Promise<Table | undefined> {
    return findTable(name, this.#ask);
  }

  columnsAtFault(row: RefusedRow): Promise<string[]> {
    return columnsAtFault(row, this.#ask);
  }

  async checkDeferred(): Promise<void> {
    await this.execute("SET CONSTRAINTS ALL IMMEDIATE");
  }

  refusal(error: unknown): string | undefined {
    if (!(error instanceof pg.DatabaseError) || this.#signal.aborted) return undefined;
    const sentences = [`${error.message} (SQLSTATE ${error.code}).`, error.detail, error.hint];
    return sentences.filter(Boolean).join(" ");
  }

  readonly #ask: Ask = async (text, values = []) => {
    const asking = this.#ready().client.query<string[]>({ text, values: [...values], rowMode: "array" });
    return (await this.#watched(asking)).rows;
  };

  #ready(): Connection {
    this.#signal.throwIfAborted();
    for (const [name, value] of Object.entries(RELIED_ON)) {
      if ((this.#connection.reported.get(name) ?? value) === value) continue;
      throw new UserError(
        `The query changes ${name}, which must stay ${value} for values to be safe in SQL. Remove that statement.`,
      );
    }
    return this.#connection;
  }

  /**
   * Cancels the request on a stop. It also listens for errors itself, because pg-cursor drops one that follows
   * a statement's last row, such as a failed commit, and then never answers.
   */
  async #watched<Result>(request: Promise<Result>): Promise<Result> {
    const { client } = this.#connection;
    const ended = new AbortController();
    const cancel = (): void => void cancelUntil(ended.signal, client, this.#stopping);
    let fail: (error: unknown) => void = () => {};
    const answer = new Promise<Result>((resolve, reject) => {
      fail = reject;
      request.then(resolve, reject);
    });
    client.on("error", fail).connection.on("errorMessage", fail);
    this.#signal.addEventListener("abort", cancel);
    try {
      return await answer;
    } catch (error) {
      if (error instanceof pg.DatabaseError) throw error;
      throw new UserError(
        `The connection to PostgreSQL was lost (${errorMessage(error)}). Check the server, and whether the last statement took effect.`,
      );
    } finally {
      ended.abort();
      client.off("error", fail).connection.off("errorMessage", fail);
      this.#signal.removeEventListener("abort", cancel);
    }
  }
}

interface Batch {
  readonly rows: TextRow[];
  readonly fields: readonly pg.FieldDef[];
  readonly rowCount: number | null;
}

function readBatch(cursor: Cursor<TextRow>, size: number): Promise<Batch> {
  return new Promise((resolve, reject) =>
    cursor.read(size, (error, rows, result?: pg.QueryResult) =>
      error
        ? reject(error)
        : resolve({ rows, fields: result?.fields ?? [], rowCount: result?.rowCount ?? null }),
    ),
  );
}
