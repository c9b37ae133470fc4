import type { TextStream } from "../../../base/decode-text.ts";
import {
  type CsvRecord,
  type CsvSyntax,
  csvRecords,
  type DelimiterGuess,
  declaredDelimiter,
  guessDelimiter,
  hasCrlf,
  RowError,
} from "../../csv.ts";
import type { ImportJob } from "../job.ts";
import type { JobOutput, SqlColumn, SqlTable } from "../session.ts";
import { findColumn, namedColumns, noSuchColumn, type RowSource, type SourceRow, shown } from "./source.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const ROWS_SEARCHED = 20;

/** Which cell fills which column. */
interface Mapping {
  readonly columns: readonly SqlColumn[];
  readonly positions: readonly number[];
  /** A row has this many cells, and may have as many empty ones after them as the first row. */
  readonly width: number;
  /** Cells under an empty heading, which must be empty too. */
  readonly unnamed?: readonly number[];
}

interface Layout extends DelimiterGuess {
  /** Whether a title or the like stands above the header. */
  readonly hasTitle: boolean;
}

export async function csvSource(
  text: TextStream,
  job: ImportJob,
  table: SqlTable,
  output: JobOutput,
): Promise<RowSource> {
  const chosen = job.columns.length > 0 ? namedColumns(job.columns, table, "columns") : undefined;
  const sample = await sampleOf(text);
  const { syntax, first, hasTitle } = await findLayout(sample, job, chosen ?? table.columns);
  if (hasTitle)
    output.warn(`The header of ${job.path} is on line ${first?.line}; the text above it was left out.`);
  const isCrlf = hasCrlf(sample);

  async function* rows(): AsyncGenerator<(() => SourceRow)[]> {
    let toRow: ((record: CsvRecord) => SourceRow) | undefined;
    for await (const batch of csvRecords(text.chunks(), syntax)) {
      let records = batch.filter(({ line }) => line >= (first?.line ?? 0));
      const [top] = records;
      if (!top) continue;
      if (!toRow) {
        const mapping = job.hasHeader
          ? byHeader(top, table, chosen, output)
          : byPosition(chosen ?? table.columns);
        toRow = rowReader(mapping, top, job.hasHeader, isCrlf);
        if (job.hasHeader) records = records.slice(1);
      }
      const read = toRow;
      yield records.map((record) => () => read(record));
    }
  }
  return { rows: rows(), delimiter: syntax.delimiter };
}

async function sampleOf(text: TextStream): Promise<string> {
  for await (const chunk of text.chunks()) return chunk;
  return "";
}

function byPosition(columns: readonly SqlColumn[]): Mapping {
  return { columns, positions: columns.map((_, at) => at), width: columns.length };
}

function byHeader(
  { line, cells }: CsvRecord,
  table: SqlTable,
  chosen: SqlColumn[] | undefined,
  output: JobOutput,
): Mapping {
  const names = cells.slice(0, cells.findLastIndex((cell) => cell.trim() !== "") + 1);
  const found = names.map((name) => findColumn(name, table.columns));
  const twice = found.findIndex(
    (column, at) => column && (chosen?.includes(column) ?? true) && found.indexOf(column) < at,
  );
  if (twice >= 0)
    throw new RowError(
      line,
      [twice + 1],
      `the header names ${found[twice]?.name} twice. Rename or remove one.`,
    );
  const columns = chosen ?? found.filter((column) => column !== undefined);
  const positions = columns.map((column) => found.indexOf(column));
  if (chosen && positions.includes(-1)) {
    if (
      names.length !== chosen.length ||
      positions.some((position, at) => position >= 0 && position !== at)
    ) {
      throw new RowError(
        line,
        [],
        `the header (${names.map(shown).join(", ")}) matches with.import.columns neither by name nor by order. List a column for each of the file's.`,
      );
    }
    if (positions.every((position) => position < 0)) {
      output.warn(
        `Line ${line} names none of the columns, and was left out as the header. If it is data, set has_header: false.`,
      );
    }
    return byPosition(chosen);
  }
  const unknown = chosen ? -1 : found.findIndex((column, at) => !column && names[at]?.trim() !== "");
  if (unknown < 0)
    return { columns, positions, width: names.length, ...(chosen ? {} : { unnamed: unnamed(found) }) };
  const remedy =
    columns.length === 0
      ? "If this line is data, set has_header: false."
      : "Rename it, or list the wanted ones in with.import.columns.";
  throw new RowError(line, [unknown + 1], `${noSuchColumn(names[unknown] ?? "", table)} ${remedy}`);
}

function unnamed(found: readonly (SqlColumn | undefined)[]): number[] {
  return found.flatMap((column, at) => (column ? [] : [at]));
}

function rowReader(
  mapping: Mapping,
  top: CsvRecord,
  isHeader: boolean,
  isCrlf: boolean,
): (record: CsvRecord) => SourceRow {
  const { columns, positions, width, unnamed = [] } = mapping;
  const widest = Math.max(width, top.cells.length);
  const mustBeEmpty = [...unnamed, ...Array.from({ length: widest - width }, (_, at) => width + at)];
  return ({ line, cells }) => {
    if (cells.length < width || cells.length > widest) {
      throw new RowError(
        line,
        [Math.min(cells.length, widest) + 1],
        `the row has ${cells.length} fields, not ${width}. Give each row a field for every column, and quote those that hold the delimiter.`,
      );
    }
    const stray = mustBeEmpty.find((at) => cells[at]?.trim());
    if (stray !== undefined) {
      throw new RowError(
        line,
        [stray + 1],
        `${shown(cells[stray] ?? "")} belongs to no column. Name it in the header, or list the wanted ones in with.import.columns.`,
      );
    }
    if (isHeader && width > 1 && cells.every((cell, at) => cell.replace("\uFEFF", "") === top.cells[at])) {
      throw new RowError(line, [], "the header is repeated, as when files are joined. Remove this line.");
    }
    const fields = positions.map((at) => cells[at] ?? "");
    return { line, columns, fields: isCrlf ? fields.map((field) => field.replaceAll("\r\n", "\n")) : fields };
  };
}

/** Finds the delimiter and the header in a file's start, by the names or else the number of the wanted columns. */
function findLayout(
  sample: string,
  job: ImportJob,
  wanted: readonly SqlColumn[],
): Promise<Layout & { readonly syntax: CsvSyntax }> {
  const declared = declaredDelimiter(sample).delimiter;
  const given = job.delimiter ?? declared;
  const delimiters = given ? [given] : [...new Set([job.format === "tsv" ? "\t" : ",", ...DELIMITERS])];
  return guessDelimiter(sample, delimiters, "with.import.delimiter", (records) =>
    judge(records.slice(declared ? 1 : 0, ROWS_SEARCHED), job.hasHeader ? wanted : [], wanted.length),
  );
}

function judge(records: readonly CsvRecord[], names: readonly SqlColumn[], wantedWidth: number): Layout {
  const filled = ({ cells }: CsvRecord): string[] => cells.filter((cell) => cell.trim() !== "");
  const named = (record: CsvRecord): number =>
    filled(record).filter((cell) => findColumn(cell.replace(/^\s+"(.*)"$/, "$1"), names)).length;
  // Only rows that name no column can be a title, and a header below one names most of its own.
  const header = records.find((record) => named(record) > 0);
  const first = header && 2 * named(header) > filled(header).length ? header : records[0];
  const found = { first, hasTitle: first !== records[0] };
  const width = first?.cells.length ?? 0;
  if (first && named(first) > 0) return { ...found, evidence: 1 + named(first), tieBreak: width };
  // With one wanted column every delimiter that is absent fits, and would take a whole row for one value.
  if (wantedWidth === 1) return { ...found, evidence: 0 };
  return { ...found, evidence: width === wantedWidth ? 1 : 0, tieBreak: width };
}
