// What queries and imports need of a database. PostgreSQL and SQLite each implement it.

import type { BoundStatement, SqlDialect, SqlParam } from "../../values/sql/statements.ts";
import type { Isolation } from "./job.ts";

/** A value as the database spells it, never through a JavaScript number. A string is text. */
export type SqlCell = null | string | { readonly json: string; readonly text: string };

export type BoundValue = SqlParam | bigint | Uint8Array;

/** Gets rows as they arrive, at least once if the statement has columns, and says whether it wants more. */
export type RowConsumer = (columns: readonly string[], rows: readonly (readonly SqlCell[])[]) => boolean;

export interface SqlColumn {
  readonly name: string;
  /** `any` is SQLite's column without a type. */
  readonly kind:
    | "integer"
    | "number"
    | "boolean"
    | "date"
    | "json"
    | "array"
    | "blob"
    | "text"
    | "any"
    | "other";
}

export interface SqlTable {
  /** Fit to be written into SQL. */
  readonly sqlName: string;
  /** Those that can be written to. */
  readonly columns: readonly SqlColumn[];
}

/** A row that the database refused. */
export interface RefusedRow {
  readonly error: unknown;
  readonly table: SqlTable;
  readonly columns: readonly SqlColumn[];
  readonly values: readonly BoundValue[];
}

/** One connection. Closing it, which its opener does, rolls back what is not committed. */
export interface SqlSession {
  readonly dialect: SqlDialect;
  readonly inTransaction: boolean;
  begin(isolation: Isolation): Promise<void>;
  /** Both give the number of rows changed. */
  query(statement: BoundStatement, consume: RowConsumer): Promise<number>;
  execute(sql: string, values?: readonly BoundValue[]): Promise<number>;
  table(name: string): Promise<SqlTable | undefined>;
  /** Why a statement failed, or undefined if the error is not the database's verdict on it. */
  refusal(error: unknown): string | undefined;
  columnsAtFault(row: RefusedRow): Promise<string[]>;
  /** Throws if the open transaction breaks a constraint that waits for the commit. */
  checkDeferred(table: SqlTable): Promise<void>;
}

export interface JobOutput {
  write(text: string): void;
  /** A line for the step's stderr. */
  note(text: string): void;
  /** A line for the run's progress, when something was guessed or changed. */
  warn(text: string): void;
  readonly signal?: AbortSignal;
}
