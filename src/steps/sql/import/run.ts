import { accessSync, constants, statSync } from "node:fs";
import { openTextStream } from "../../../base/decode-text.ts";
import { errorMessage, UserError } from "../../../base/user-error.ts";
import { quoteName } from "../../../values/sql/statements.ts";
import { RowError } from "../../csv.ts";
import type { ImportJob } from "../job.ts";
import type { BoundValue, JobOutput, SqlColumn, SqlSession, SqlTable } from "../session.ts";
import { csvSource } from "./csv.ts";
import { jsonlSource } from "./jsonl.ts";
import { namedColumns, type RowSource, type SourceRow } from "./source.ts";
import { ValueError, valueReader } from "./values.ts";

/** SQLite's limit on parameters, which is below PostgreSQL's. */
const MOST_VALUES = 32_766;
const MOST_CHARACTERS = 2_000_000;

interface Row {
  readonly line: number;
  readonly values: readonly BoundValue[];
}

/** Loads a file in one transaction, and prints the counts. */
export async function runImport(job: ImportJob, session: SqlSession, output: JobOutput): Promise<void> {
  checkReadable(job.path);
  const table = await session.table(job.table);
  if (!table)
    throw new UserError(
      `The database has no table ${job.table}. Create it first, or correct with.import.table.`,
    );
  if (cannotReplace(job, session)) {
    output.warn(
      "on_conflict: replace has no conflict_target, so rows that conflict are left out. Name the unique columns.",
    );
  }
  const text = await openTextStream(
    job.path,
    { encoding: job.encoding, option: "with.import.encoding" },
    output.signal,
  );
  if (text.warning) output.warn(text.warning);
  try {
    const source =
      job.format === "jsonl" ? jsonlSource(text, job, table) : await csvSource(text, job, table, output);
    await session.begin(job.isolation);
    const { read, written } = await load(source, job, session, table);
    if (read === 0) output.warn(`${job.path} has no rows to import.`);
    if (job.dryRun) await session.checkDeferred(table);
    await session.execute(job.dryRun ? "ROLLBACK" : "COMMIT");
    const counts = {
      rows_read: read,
      rows_imported: written,
      rows_ignored: read - written,
      dry_run: job.dryRun,
    };
    output.write(`${JSON.stringify(counts)}\n`);
  } catch (error) {
    const reason = error instanceof RowError ? error.message : session.refusal(error);
    if (reason === undefined) throw error;
    throw new UserError(
      `${job.path}${error instanceof RowError ? positionOf(error) : ""}: ${reason} Nothing was imported.`,
    );
  }
}

async function load(
  source: RowSource,
  job: ImportJob,
  session: SqlSession,
  table: SqlTable,
): Promise<{ read: number; written: number }> {
  const inserter = new Inserter(job, session, table);
  const readers = new Map(
    table.columns.map((column) => [column, valueReader(column, job, session.dialect, source.delimiter)]),
  );
  const valueAt = ({ line, fields }: SourceRow, column: SqlColumn, at: number): BoundValue => {
    try {
      return readers.get(column)?.(fields[at] ?? null) ?? null;
    } catch (error) {
      throw error instanceof ValueError ? new RowError(line, [column.name], error.message) : error;
    }
  };
  const most = job.maxRows || Number.POSITIVE_INFINITY;
  let skipped = 0;
  let read = 0;
  for await (const batch of source.rows) {
    for (const next of batch) {
      if (skipped++ < job.skipRows) continue;
      const row = next();
      if (!inserter.fits(row.columns)) await inserter.flush();
      inserter.add(row.columns, {
        line: row.line,
        values: row.columns.map((column, at) => valueAt(row, column, at)),
      });
      if (++read === most) break;
    }
    if (read === most) break;
  }
  await inserter.flush();
  return { read, written: inserter.written };
}

function positionOf({ line, columns }: RowError): string {
  return `, line ${line}${columns.length > 0 ? `, column ${columns.join(" or ")}` : ""}`;
}

function checkReadable(path: string): void {
  try {
    accessSync(path, constants.R_OK);
    // It is read more than once, which a pipe does not allow.
    if (!statSync(path).isFile()) throw new Error("it is not a regular file");
  } catch (error) {
    throw new UserError(`${path} cannot be read (${errorMessage(error)}). Correct with.import.input_file.`);
  }
}

/** Gathers rows into statements, within a transaction that is open. */
class Inserter {
  /** Rows inserted or updated so far. */
  written = 0;
  readonly #job: ImportJob;
  readonly #session: SqlSession;
  readonly #table: SqlTable;
  readonly #target: readonly SqlColumn[];
  readonly #updated: readonly SqlColumn[];
  #columns: readonly SqlColumn[] = [];
  #rows: Row[] = [];
  #characters = 0;
  #lastSql = { columns: this.#columns, rows: 0, text: "" };

  constructor(job: ImportJob, session: SqlSession, table: SqlTable) {
    this.#job = job;
    this.#session = session;
    this.#table = table;
    this.#target = namedColumns(job.conflictTarget, table, "conflict_target");
    this.#updated = namedColumns(job.updateColumns, table, "update_columns");
  }

  /** Whether a row of these columns can join the rows that wait. If not, `flush` first. */
  fits(columns: readonly SqlColumn[]): boolean {
    const count = this.#rows.length;
    const own = this.#columns;
    const isAlike =
      columns === own || (columns.length === own.length && columns.every((column, at) => column === own[at]));
    return (
      isAlike &&
      count < this.#job.batchSize &&
      (count + 1) * columns.length <= MOST_VALUES &&
      this.#characters < MOST_CHARACTERS
    );
  }

  add(columns: readonly SqlColumn[], row: Row): void {
    this.#columns = columns;
    this.#rows.push(row);
    for (const value of row.values) if (typeof value === "string") this.#characters += value.length;
  }

  async flush(): Promise<void> {
    const rows = this.#rows;
    this.#rows = [];
    this.#characters = 0;
    if (rows.length > 0) await this.#insert(rows);
  }

  /** A refused statement is halved until the row is found. That also lets `replace` meet one key twice. */
  async #insert(rows: readonly Row[]): Promise<void> {
    const session = this.#session;
    const bound: BoundValue[] = [];
    for (const row of rows) bound.push(...row.values);
    await session.execute("SAVEPOINT batch");
    try {
      this.written += await session.execute(this.#sql(rows.length), bound);
    } catch (error) {
      const reason = session.refusal(error);
      const [{ line, values }] = rows as [Row];
      if (reason === undefined) throw error;
      // Some failures take the whole transaction with them.
      const isUndone = await session.execute("ROLLBACK TO batch").then(
        () => true,
        () => false,
      );
      if (!isUndone)
        throw new RowError(line, [], `this row or one up to line ${rows.at(-1)?.line} failed: ${reason}`);
      if (rows.length === 1) {
        const columns = await session.columnsAtFault({
          error,
          table: this.#table,
          columns: this.#columns,
          values,
        });
        throw new RowError(line, columns, reason);
      }
      await this.#insert(rows.slice(0, rows.length >> 1));
      await this.#insert(rows.slice(rows.length >> 1));
    }
    await session.execute("RELEASE batch");
  }

  #sql(rows: number): string {
    const columns = this.#columns;
    if (this.#lastSql.columns === columns && this.#lastSql.rows === rows) return this.#lastSql.text;
    const isPostgres = this.#session.dialect === "postgres";
    const tuples = Array.from(
      { length: rows },
      (_, row) =>
        `(${columns.map((_, at) => (isPostgres ? `$${row * columns.length + at + 1}` : "?")).join(",")})`,
    );
    const text = `INSERT INTO ${this.#table.sqlName} (${list(columns)}) VALUES ${tuples.join(",")}${this.#onConflict()}`;
    this.#lastSql = { columns, rows, text };
    return text;
  }

  #onConflict(): string {
    const { onConflict } = this.#job;
    if (onConflict === "error") return "";
    const clause = ` ON CONFLICT ${this.#target.length > 0 ? `(${list(this.#target)}) ` : ""}DO`;
    const assignments = this.#columns
      .filter((column) =>
        this.#updated.length > 0 ? this.#updated.includes(column) : !this.#target.includes(column),
      )
      .map(({ name }) => `${quoteName(name)} = excluded.${quoteName(name)}`);
    const updates =
      onConflict === "replace" && assignments.length > 0 && !cannotReplace(this.#job, this.#session);
    return updates ? `${clause} UPDATE SET ${assignments.join(", ")}` : `${clause} NOTHING`;
  }
}

function cannotReplace(job: ImportJob, session: SqlSession): boolean {
  return job.onConflict === "replace" && job.conflictTarget.length === 0 && session.dialect === "postgres";
}

function list(columns: readonly SqlColumn[]): string {
  return columns.map(({ name }) => quoteName(name)).join(", ");
}
