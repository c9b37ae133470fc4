import { CsvError, type Options, parse } from "csv-parse";
import { parse as parseAll } from "csv-parse/sync";
import { LONGEST_ROW, RowError } from "./row-error.ts";

export interface CsvRecord {
  readonly line: number;
  readonly cells: string[];
}

export interface CsvSyntax {
  readonly delimiter: string;
  /** Whether spaces after a delimiter are padding. */
  readonly ltrim: boolean;
}

const UNCLOSED = 'a quote is not closed. Close it, and write a quote within quotes twice ("").';

/** A file that was converted to CRLF has it within its fields too. */
export function hasCrlf(text: string): boolean {
  return /\r?\n/.exec(text)?.[0] === "\r\n";
}

/** The records that are not blank, a chunk's worth at a time. A fault is thrown after the records before it. */
export async function* csvRecords(
  chunks: AsyncIterable<string> | Iterable<string>,
  syntax: CsvSyntax,
): AsyncGenerator<CsvRecord[]> {
  const strict: Options = { ...syntax, record_delimiter: ["\r\n", "\n", "\r"], relax_column_count: true };
  let records: CsvRecord[] = [];
  let line = 1;
  const take = ({ record: cells, raw }: { record: string[]; raw: string }): void => {
    const breaks = cells.reduce((sum, cell) => sum + (cell.match(/\r\n?|\n/g)?.length ?? 0), 0);
    // A stray quote, as in 5" disk, is let through, but not one that has swallowed the rows after it.
    if (breaks > 0 && cells.some((cell) => cell.startsWith('"') && /[\r\n]/.test(cell)))
      parseAll(raw, strict);
    // Old programs end a file with Ctrl-Z.
    if (cells.some((cell) => cell.trim() !== "" && cell !== "\x1a")) records.push({ line, cells });
    line += 1 + breaks;
  };
  const parser = parse({ ...strict, relax_quotes: true, raw: true, max_record_size: LONGEST_ROW });
  // Taken at once, because a stream drops what it holds when it fails. `on_record` is slower.
  parser.push = (parsed: Parameters<typeof take>[0] | null) => {
    if (parsed) take(parsed);
    return true;
  };
  parser.on("error", () => {});
  const feed = async function* (chunk?: string): AsyncGenerator<CsvRecord[]> {
    const error = await new Promise<unknown>((done) =>
      chunk === undefined ? parser.end(done) : parser.write(chunk, done),
    );
    yield records;
    records = [];
    if (!(error instanceof CsvError)) {
      if (error) throw error;
      return;
    }
    const isTooLong = error.code === "CSV_MAX_RECORD_SIZE";
    throw new RowError(
      line,
      [Number(error.index ?? 0) + 1],
      isTooLong ? `the row is over 32 MiB, or ${UNCLOSED}` : UNCLOSED,
    );
  };
  for await (const chunk of chunks) if (chunk !== "") yield* feed(chunk);
  yield* feed();
}
