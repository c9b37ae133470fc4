import { existsSync, realpathSync } from "node:fs";
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from "@photostructure/sqlite";
import { errorCode, errorMessage, UserError } from "../../../base/user-error.ts";
import { type BoundStatement, quoteName } from "../../../values/sql/statements.ts";
import type {
  BoundValue,
  RefusedRow,
  RowConsumer,
  SqlCell,
  SqlColumn,
  SqlSession,
  SqlTable,
} from "../session.ts";

const BATCH = { rows: 500, characters: 500_000 };
const STATEMENTS_KEPT = 16;
/** By the declared type. The first match wins. */
const KINDS: readonly (readonly [RegExp, SqlColumn["kind"]])[] = [
  [/^(?:any)?$/i, "any"],
  [/\b(?:tiny|small|medium|big)?int(?:eger|\d)?\b/i, "integer"],
  [/real|floa|doub|num|dec/i, "number"],
  [/bool/i, "boolean"],
  [/date|time/i, "date"],
  [/blob/i, "blob"],
];

/** The step's own time limit ends the wait for a lock. */
const FOREVER_MS = 2 ** 31 - 1;

type Stored = null | string | number | bigint | Uint8Array;

/** Which database to open, and how. */
export interface SqliteTarget {
  /** Absent for a private database in memory. */
  readonly path?: string;
  readonly mode: "ro" | "rw" | "rwc";
  readonly pragmas: readonly string[];
  readonly lock: boolean;
}

export class SqliteSession implements SqlSession {
  readonly dialect = "sqlite";
  readonly #database: DatabaseSyncInstance;
  readonly #isReadOnly: boolean;
  readonly #prepared = new Map<string, StatementSyncInstance>();

  constructor(database: DatabaseSyncInstance, isReadOnly: boolean) {
    this.#database = database;
    this.#isReadOnly = isReadOnly;
  }

  get inTransaction(): boolean {
    return this.#database.isTransaction;
  }

  /** A transaction that reads first and writes later would fail at once on a busy database, rather than wait. */
  async begin(): Promise<void> {
    this.#database.exec(this.#isReadOnly ? "BEGIN" : "BEGIN IMMEDIATE");
  }

  async query({ sql, values }: BoundStatement, consume: RowConsumer): Promise<number> {
    const statement = this.#database.prepare(sql);
    statement.setReadBigInts(true);
    statement.setReturnArrays(true);
    const columns = statement.columns().map(({ name }) => name);
    // The binding would store a whole number beyond 32 bits as a real.
    const bound = values.map((value) => (Number.isSafeInteger(value) ? BigInt(value as number) : value));
    if (columns.length === 0) return Number(statement.run(...bound).changes);
    let rows: SqlCell[][] = [];
    let characters = 0;
    let count = 0;
    for (const row of statement.iterate(...bound) as Iterable<Stored[]>) {
      const cells = row.map(toCell);
      for (const cell of cells) if (typeof cell === "string") characters += cell.length;
      count++;
      if (rows.push(cells) < BATCH.rows && characters < BATCH.characters) continue;
      if (!consume(columns, rows)) return count;
      rows = [];
      characters = 0;
    }
    consume(columns, rows);
    return count;
  }

  async execute(sql: string, values: readonly BoundValue[] = []): Promise<number> {
    if (this.#prepared.size >= STATEMENTS_KEPT) this.#prepared.clear();
    const statement = this.#prepared.get(sql) ?? this.#database.prepare(sql);
    this.#prepared.set(sql, statement);
    return Number(statement.run(...values).changes);
  }

  async table(written: string): Promise<SqlTable | undefined> {
    const name = written.replace(/^main\./i, "").replace(/^"(.*)"$/, "$1");
    const columns = this.#all<{ name: string; type: string }>(
      "SELECT name, type FROM pragma_table_info(?)",
      name,
    ).map(
      ({ name, type }): SqlColumn => ({
        name,
        kind: KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? "text",
      }),
    );
    return columns.length > 0 ? { sqlName: quoteName(name), columns } : undefined;
  }

  refusal(error: unknown): string | undefined {
    return errorCode(error)?.includes("SQLITE")
      ? `${errorMessage(error).replace(/^Failed to [\w ]+: /, "")}.`
      : undefined;
  }

  async columnsAtFault({ error, table, columns }: RefusedRow): Promise<string[]> {
    const message = errorMessage(error);
    if (message.includes("FOREIGN KEY")) {
      const keys = this.#all<{ from: string }>(`PRAGMA foreign_key_list(${table.sqlName})`).map(
        (key) => key.from,
      );
      return columns.map(({ name }) => name).filter((name) => keys.includes(name));
    }
    const detail = message.split(/failed: |column /).at(-1) ?? "";
    const words = new Set([...detail.split(/[^\p{L}\p{N}_]+/u), ...detail.split(/, |\./)]);
    return table.columns.map(({ name }) => name).filter((name) => words.has(name));
  }

  /** SQLite can only list every broken key, those of older rows too, so only tables with a deferred key are looked at. */
  async checkDeferred({ sqlName }: SqlTable): Promise<void> {
    const name = sqlName.slice(1, -1).replaceAll('""', '"');
    const deferring =
      "SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE AND sql LIKE '%INITIALLY%DEFERRED%'";
    const [broken] = this.#all<{ parent: string }>(
      `SELECT parent FROM pragma_foreign_key_check(?) WHERE EXISTS (${deferring}) LIMIT 1`,
      name,
      name,
    );
    if (broken)
      throw new UserError(
        `A row refers to one that ${broken.parent} does not have. Import that table first.`,
      );
  }

  #all<Row>(sql: string, ...values: string[]): Row[] {
    return this.#database.prepare(sql).all(...values) as Row[];
  }
}

function toCell(value: Stored): SqlCell {
  if (value === null || typeof value === "string") return value;
  if (typeof value === "object") return `\\x${Buffer.from(value).toString("hex")}`;
  const text = String(value);
  return { text, json: text.endsWith("Infinity") ? JSON.stringify(text) : text };
}

export function openDatabase(
  { path = ":memory:", mode, pragmas }: SqliteTarget,
  waits: boolean,
): DatabaseSyncInstance {
  if (mode !== "rwc" && !existsSync(path)) {
    throw new UserError(
      `The SQLite database ${path} does not exist. Correct with.dsn, or leave out mode=${mode} to create it.`,
    );
  }
  try {
    const database = new DatabaseSync(path, { readOnly: mode === "ro", timeout: waits ? FOREVER_MS : 0 });
    for (const pragma of pragmas) database.exec(`PRAGMA ${pragma}`);
    database.exec("SELECT count(*) FROM sqlite_schema");
    return database;
  } catch (error) {
    throw new UserError(
      `The SQLite database ${path} cannot be opened: ${errorMessage(error)}. Check with.dsn, the file and its folder.`,
    );
  }
}

/**
 * Waits for a lock on a file beside the database, which the system drops however this process ends. The file
 * stays: were it removed, a waiter and a newcomer could each lock a different one.
 */
export function takeLock(databasePath: string): DatabaseSyncInstance {
  const path = `${existsSync(databasePath) ? realpathSync(databasePath) : databasePath}.lock`;
  try {
    const lock = new DatabaseSync(path, { timeout: FOREVER_MS });
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    throw new UserError(
      `${path} cannot be locked: ${errorMessage(error)}. Check that file and its folder, or turn off file_lock.`,
    );
  }
}
