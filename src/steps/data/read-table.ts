import type { ExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { declaredDelimiter, guessDelimiter, type Reading } from "../csv-delimiter.ts";
import { type CsvRecord, type CsvSyntax, csvRecords, hasCrlf } from "../csv-records.ts";
import { RowError } from "../row-error.ts";
import { columnAt } from "./columns.ts";
import type { DataJob } from "./job.ts";

const DELIMITERS = [",", ";", "\t"];
const SAMPLE_LENGTH = 64 * 1024;

/** A map for each row, or a list where the columns have no names. Every cell is text, so `007` stays `007`. */
export async function readTable(text: string, name: string, job: DataJob): Promise<ExactJson> {
  const declared = declaredDelimiter(text);
  const content = text.slice(declared.line.length);
  const given = job.delimiter ?? declared.delimiter ?? (job.from === "tsv" ? "\t" : undefined);
  try {
    const { syntax } = await guessDelimiter(
      sampleOf(content),
      given ? [given] : DELIMITERS,
      "with.delimiter",
      judge,
    );
    return toRows(await recordsOf(content, syntax), job);
  } catch (error) {
    if (!(error instanceof RowError)) throw error;
    throw new UserError(`Line ${error.line} of ${name}: ${error.message}`);
  }
}

function sampleOf(text: string): string {
  const end = text.indexOf("\n", SAMPLE_LENGTH);
  return end === -1 ? text : text.slice(0, end);
}

/** A delimiter should split the first row, and at best gives the next rows as many fields. */
function judge(records: readonly CsvRecord[]): Reading {
  const [first] = records;
  const width = first?.cells.length ?? 0;
  if (width < 2) return { first, evidence: 0 };
  return { first, evidence: records.every(({ cells }) => cells.length === width) ? 2 : 1 };
}

async function recordsOf(text: string, syntax: CsvSyntax): Promise<CsvRecord[]> {
  const batches: CsvRecord[][] = [];
  const lines = hasCrlf(text) ? text.replaceAll("\r\n", "\n") : text;
  for await (const batch of csvRecords([lines], syntax)) batches.push(batch);
  return batches.flat();
}

function toRows(records: readonly CsvRecord[], { hasHeader, columns }: DataJob): ExactJson[] {
  const [first] = records;
  if (!first) return [];
  if (!hasHeader && columns.length === 0) return records.map(({ cells }) => cells);
  const names = hasHeader ? headerNames(first) : columns;
  const kept = columns.length > 0 ? columns : names.filter((name) => name !== "");
  const positions = kept.map((name) => [name, columnAt(name, names)] as const);
  const isChosen = hasHeader && columns.length > 0;
  return records.slice(hasHeader ? 1 : 0).map(({ line, cells }) => {
    const stray = cells.findIndex(
      (cell, at) => cell.trim() !== "" && (isChosen ? at >= names.length : !names[at]),
    );
    if (cells.length <= names.findLastIndex((name) => name !== "") || stray >= names.length) {
      const remedy = "Give each row a field for every column, and quote those that hold the delimiter.";
      throw new RowError(line, [], `the row has ${cells.length} fields, not ${names.length}. ${remedy}`);
    }
    if (stray !== -1)
      throw new RowError(
        line,
        [],
        `field ${stray + 1} has no heading. Name it, or list the wanted ones in with.columns.`,
      );
    return new Map(positions.map(([name, at]) => [name, cells[at] ?? ""]));
  });
}

function headerNames({ line, cells }: CsvRecord): string[] {
  const names = cells.map((cell) => cell.trim());
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name))
      throw new RowError(line, [], `the header names "${name}" twice. Rename or remove one.`);
    if (name !== "") seen.add(name);
  }
  return names;
}
