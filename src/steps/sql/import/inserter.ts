import { quoteName } from "../../../values/sql/statements.ts";
import { RowError } from "../../row-error.ts";
import type { ImportJob } from "../job.ts";
import type { BoundValue, Column, Session, Table } from "../session.ts";
import { namedColumns } from "./column-names.ts";

interface Row {
  readonly line: number;
  readonly values: readonly BoundValue[];
}

/** SQLite's limit on parameters, which is below PostgreSQL's. */
const MOST_VALUES = 32_766;
const MOST_CHARACTERS = 2_000_000;

/** Gathers rows into statements, within a transaction that is open. */
export class Inserter {
  /** Rows inserted or updated so far. */
  written = 0;
  readonly #job: ImportJob;
  readonly #session: Session;
  readonly #table: Table;
  readonly #target: readonly Column[];
  readonly #updated: readonly Column[];
  #columns: readonly Column[] = [];
  #rows: Row[] = [];
  #characters = 0;
  #lastSql = { columns: this.#columns, rows: 0, text: "" };

  constructor(job: ImportJob, session: Session, table: Table) {
    this.#job = job;
    this.#session = session;
    this.#table = table;
    this.#target = namedColumns(job.conflictTarget, table, "conflict_target");
    this.#updated = namedColumns(job.updateColumns, table, "update_columns");
  }

  /** Whether a row of these columns can join the rows that wait. If not, `flush` first. */
  fits(columns: readonly Column[]): boolean {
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

  add(columns: readonly Column[], row: Row): void {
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

export function cannotReplace(job: ImportJob, session: Session): boolean {
  return job.onConflict === "replace" && job.conflictTarget.length === 0 && session.dialect === "postgres";
}

function list(columns: readonly Column[]): string {
  return columns.map(({ name }) => quoteName(name)).join(", ");
}
