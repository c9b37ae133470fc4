/** Bounds the memory that a quote or a line without an end can take. */
export const LONGEST_ROW = 32 * 1024 * 1024;

/** A fault of the file. Whoever reads the file adds its name. */
export class RowError extends Error {
  readonly line: number;
  readonly columns: readonly (string | number)[];

  constructor(line: number, columns: readonly (string | number)[], reason: string) {
    super(reason);
    this.line = line;
    this.columns = columns;
  }
}
