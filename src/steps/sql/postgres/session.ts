import { connect, type Socket } from "node:net";
import pg from "pg";
import Cursor from "pg-cursor";
import { interruption, pause } from "../../../base/async.ts";
import { errorMessage, UserError } from "../../../base/user-error.ts";
import type { Stopping } from "../../../runtime/executor.ts";
import type { PostgresConnection } from "../../../store/postgres/connect.ts";
import { type BoundStatement, quoteName } from "../../../values/sql/statements.ts";
import type { Isolation } from "../job.ts";
import type { BoundValue, RefusedRow, RowConsumer, SqlColumn, SqlSession, SqlTable } from "../session.ts";
import type { StepOutput } from "../step.ts";
import { cellReader } from "./cells.ts";

/** Server settings that our escaping of values and splitting of statements assume. */
const RELIED_ON = { standard_conforming_strings: "on", client_encoding: "UTF8" };
const BATCH = { firstRows: 16, mostRows: 2000, characters: 500_000 };

const CANCEL_REQUEST_CODE = 80_877_102;
const REPEAT_MS = 200;
const LEAST_GRACE_MS = 1000;

const CONSTRAINED = `
  SELECT a.attname FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
  WHERE c.conrelid = to_regclass($1) AND c.conname = $2 ORDER BY a.attnum`;

type TextRow = (string | null)[];

interface Batch {
  readonly rows: TextRow[];
  readonly fields: readonly pg.FieldDef[];
  readonly rowCount: number | null;
}

type RunQuery = (sql: string, values?: readonly BoundValue[]) => Promise<string[][]>;

export class PostgresSession implements SqlSession {
  readonly dialect = "postgres";
  inTransaction = false;
  /** Stops listening to the connection, which another step may get next. */
  readonly detach: () => void;
  readonly #connection: PostgresConnection;
  readonly #signal: AbortSignal;
  readonly #stopping: Stopping;

  constructor(connection: PostgresConnection, output: StepOutput, stopping: Stopping) {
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

  async query({ sql, values }: BoundStatement, consume: RowConsumer): Promise<number> {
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

  table(name: string): Promise<SqlTable | undefined> {
    return findTable(name, this.#runQuery);
  }

  columnsAtFault(row: RefusedRow): Promise<string[]> {
    return columnsAtFault(row, this.#runQuery);
  }

  async checkDeferred(): Promise<void> {
    await this.execute("SET CONSTRAINTS ALL IMMEDIATE");
  }

  refusal(error: unknown): string | undefined {
    if (!(error instanceof pg.DatabaseError) || this.#signal.aborted) return undefined;
    const sentences = [`${error.message} (SQLSTATE ${error.code}).`, error.detail, error.hint];
    return sentences.filter(Boolean).join(" ");
  }

  readonly #runQuery: RunQuery = async (text, values = []) => {
    const pending = this.#ready().client.query<string[]>({ text, values: [...values], rowMode: "array" });
    return (await this.#watched(pending)).rows;
  };

  #ready(): PostgresConnection {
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
    const response = new Promise<Result>((resolve, reject) => {
      fail = reject;
      request.then(resolve, reject);
    });
    client.on("error", fail).connection.on("errorMessage", fail);
    this.#signal.addEventListener("abort", cancel);
    try {
      return await response;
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

function readBatch(cursor: Cursor<TextRow>, size: number): Promise<Batch> {
  return new Promise((resolve, reject) =>
    cursor.read(size, (error, rows, result?: pg.QueryResult) =>
      error
        ? reject(error)
        : resolve({ rows, fields: result?.fields ?? [], rowCount: result?.rowCount ?? null }),
    ),
  );
}

/**
 * Has the server cancel the running statement, which merely hanging up would not do. The request is repeated,
 * since one that overtakes its statement is dropped. After the grace period the connection is cut.
 */
async function cancelUntil(ended: AbortSignal, client: pg.Client, stopping: Stopping): Promise<void> {
  const patience = interruption([ended, stopping.force], Math.max(stopping.graceMs, LEAST_GRACE_MS) / 1000);
  const sockets: Socket[] = [];
  do {
    sockets.push(requestCancel(client));
    await pause(REPEAT_MS, patience.signal);
  } while (!patience.signal.aborted);
  patience.dispose();
  if (!ended.aborted) client.connection.stream.destroy();
  for (const socket of sockets) socket.setTimeout(REPEAT_MS, () => socket.destroy());
}

function requestCancel(client: pg.Client): Socket {
  const { host, port, processID, secretKey } = client as pg.Client & { processID: number; secretKey: number };
  const request = Buffer.alloc(16);
  for (const [index, word] of [16, CANCEL_REQUEST_CODE, processID, secretKey].entries()) {
    request.writeInt32BE(word, index * 4);
  }
  // By address, since the name may stand for several servers.
  const address = (client.connection.stream as Socket).remoteAddress ?? host;
  const socket = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, address);
  socket.on("error", () => {}).write(request);
  return socket;
}

const COLUMNS = `
  SELECT a.attrelid::regclass, a.attname, CASE
      WHEN base.typname IN ('int2', 'int4', 'int8') THEN 'integer'
      WHEN base.typname IN ('numeric', 'float4', 'float8') THEN 'number'
      WHEN base.typname IN ('json', 'jsonb') THEN 'json'
      ELSE CASE base.typcategory
        WHEN 'B' THEN 'boolean' WHEN 'D' THEN 'date' WHEN 'A' THEN 'array' WHEN 'S' THEN 'text' WHEN 'E' THEN 'text'
        ELSE 'other' END
    END
  FROM pg_attribute a
  JOIN pg_type own ON own.oid = a.atttypid
  JOIN pg_type base ON base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
  WHERE a.attrelid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
  ORDER BY a.attnum`;

/** The name is tried as SQL would read it, and then exactly as it is spelled. */
async function findTable(name: string, query: RunQuery): Promise<SqlTable | undefined> {
  for (const spelling of [name, name.split(".").map(quoteName).join(".")]) {
    const rows = await query(COLUMNS, [spelling]).catch((error: unknown) => {
      if (error instanceof pg.DatabaseError && /^(?:42602|42601|0A000)$/.test(error.code ?? "")) return [];
      throw error;
    });
    const sqlName = rows[0]?.[0];
    if (sqlName) return { sqlName, columns: rows.map(([, name, kind]) => ({ name, kind }) as SqlColumn) };
  }
  return undefined;
}

async function columnsAtFault(
  { error, table, columns, values }: RefusedRow,
  query: RunQuery,
): Promise<string[]> {
  if (!(error instanceof pg.DatabaseError)) return [];
  if (error.column) return [error.column];
  const parameter = columns[Number(/portal.*?\$(\d+)/.exec(error.where ?? "")?.[1]) - 1];
  if (parameter) return [parameter.name];
  if (error.constraint) return (await query(CONSTRAINED, [table.sqlName, error.constraint])).flat();
  // A value that is too long or too large comes with no column, so each is converted by itself.
  for (const [index, { name }] of columns.entries()) {
    const convert = `SELECT json_populate_record(NULL::${table.sqlName}, json_build_object($1::text, $2::text))`;
    const failure = await query(convert, [name, values[index] ?? null]).catch((failure: unknown) => failure);
    if (failure instanceof pg.DatabaseError) return failure.code === error.code ? [name] : [];
  }
  return [];
}
