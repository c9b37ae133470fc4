// The rows that an import reads, and how their names are matched to the table's columns.

import { didYouMean } from "../../../base/nearest.ts";
import { UserError } from "../../../base/user-error.ts";
import { foldColumnName } from "../../csv.ts";
import type { SqlColumn, SqlTable } from "../session.ts";

/** A JSONL value other than null or a string, as the file spells it. */
interface JsonField {
  readonly json: string;
}

export type Field = string | null | JsonField;

export interface SourceRow {
  /** Where it starts in the file. */
  readonly line: number;
  /** The same array for rows that fill the same columns. */
  readonly columns: readonly SqlColumn[];
  readonly fields: readonly Field[];
}

export interface RowSource {
  /** In batches, which costs less than a promise for each row. A row that is left out is never checked. */
  readonly rows: AsyncIterable<readonly (() => SourceRow)[]>;
  /** Semicolons are what spreadsheets use where the comma is the decimal mark. */
  readonly delimiter?: string;
}

export function shown(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}

/** Undefined if no column has the name, or several do. */
export function findColumn(name: string, columns: readonly SqlColumn[]): SqlColumn | undefined {
  const exact = columns.find((column) => column.name === name.trim());
  const alike = exact
    ? [exact]
    : columns.filter((column) => foldColumnName(column.name) === foldColumnName(name));
  return alike.length === 1 ? alike[0] : undefined;
}

export function noSuchColumn(name: string, { sqlName, columns }: SqlTable): string {
  const names = columns.map((column) => column.name);
  return `${shown(name)} is not a column of ${sqlName}, which has ${names.join(", ")}.${didYouMean(name, names)}`;
}

export function namedColumns(names: readonly string[], table: SqlTable, option: string): SqlColumn[] {
  const columns = names.map((name) => {
    const column = findColumn(name, table.columns);
    if (!column) throw new UserError(`with.import.${option}: ${noSuchColumn(name, table)}`);
    return column;
  });
  if (new Set(columns).size === columns.length) return columns;
  throw new UserError(`with.import.${option} names a column twice. Remove one.`);
}
