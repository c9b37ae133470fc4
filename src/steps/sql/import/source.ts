import type { Column } from "../session.ts";

/** A JSONL value other than null or a string, as the file spells it. */
export interface JsonField {
  readonly json: string;
}

export type Field = string | null | JsonField;

export interface SourceRow {
  /** Where it starts in the file. */
  readonly line: number;
  /** The same array for rows that fill the same columns. */
  readonly columns: readonly Column[];
  readonly fields: readonly Field[];
}

export interface Source {
  /** In batches, which costs less than a promise for each row. A row that is left out is never checked. */
  readonly rows: AsyncIterable<readonly (() => SourceRow)[]>;
  /** Semicolons are what spreadsheets use where the comma is the decimal mark. */
  readonly delimiter?: string;
}

export function shown(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
}
