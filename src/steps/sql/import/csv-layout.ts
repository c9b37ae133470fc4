import { declaredDelimiter, guessDelimiter, type Reading } from "../../csv-delimiter.ts";
import type { CsvRecord, CsvSyntax } from "../../csv-records.ts";
import type { ImportJob } from "../job.ts";
import type { Column } from "../session.ts";
import { findColumn } from "./column-names.ts";

interface Layout extends Reading {
  /** Whether a title or the like stands above the header. */
  readonly hasTitle: boolean;
}

const DELIMITERS = [",", ";", "\t", "|"];
const ROWS_SEARCHED = 20;

/** Finds the delimiter and the header in a file's start, by the names or else the number of the wanted columns. */
export function findLayout(
  sample: string,
  job: ImportJob,
  wanted: readonly Column[],
): Promise<Layout & { readonly syntax: CsvSyntax }> {
  const declared = declaredDelimiter(sample).delimiter;
  const given = job.delimiter ?? declared;
  const delimiters = given ? [given] : [...new Set([job.format === "tsv" ? "\t" : ",", ...DELIMITERS])];
  return guessDelimiter(sample, delimiters, "with.import.delimiter", (records) =>
    judge(records.slice(declared ? 1 : 0, ROWS_SEARCHED), job.hasHeader ? wanted : [], wanted.length),
  );
}

function judge(records: readonly CsvRecord[], names: readonly Column[], wantedWidth: number): Layout {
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
