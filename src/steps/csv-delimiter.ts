import { type CsvRecord, type CsvSyntax, csvRecords } from "./csv-records.ts";
import { RowError } from "./row-error.ts";

/** What a file's start looks like when it is split at one delimiter. */
export interface Reading {
  /** The header, or without one the first row of data. Absent if the file has no rows. */
  readonly first?: CsvRecord;
  /** How much speaks for the delimiter: 0 for nothing. */
  readonly evidence: number;
  /** Of readings with equal evidence, the greater wins. */
  readonly tieBreak?: number;
}

/** A first line such as `sep=;`, which spreadsheets obey. */
export function declaredDelimiter(text: string): { readonly line: string; readonly delimiter?: string } {
  const [line, delimiter] = /^"?sep=(.).*/i.exec(text) ?? [""];
  return { line, delimiter };
}

/**
 * The best reading of `sample`, or the first where nothing tells them apart. Two that split it equally well are
 * refused, naming `field`, since a wrong guess would give wrong data.
 */
export async function guessDelimiter<Judged extends Reading>(
  sample: string,
  delimiters: readonly string[],
  field: string,
  judge: (records: readonly CsvRecord[]) => Judged,
): Promise<Judged & { readonly syntax: CsvSyntax }> {
  const readings = await Promise.all(
    delimiters.map(async (delimiter) => {
      const reading = judge(await sampleRecords(sample, delimiter));
      const rest = reading.first?.cells.slice(1) ?? [];
      const ltrim = rest.length > 0 && rest.every((cell) => cell.startsWith(" "));
      return { ...reading, syntax: { delimiter, ltrim } };
    }),
  );
  const best = readings.reduce((best, other) => (lead(other, best) > 0 ? other : best));
  const rivals = readings.filter((other) => lead(other, best) === 0 && (other.first?.cells.length ?? 0) > 1);
  if (best.evidence === 0 || rivals.length < 2) return best;
  const listed = rivals.map(({ syntax }) => JSON.stringify(syntax.delimiter)).join(" or ");
  throw new RowError(best.first?.line ?? 1, [], `the delimiter could be ${listed}. Set ${field}.`);
}

function lead(a: Reading, b: Reading): number {
  return a.evidence - b.evidence || (a.tieBreak ?? 0) - (b.tieBreak ?? 0);
}

async function sampleRecords(sample: string, delimiter: string): Promise<CsvRecord[]> {
  const batches: CsvRecord[][] = [];
  try {
    for await (const batch of csvRecords([sample], { delimiter, ltrim: false })) batches.push(batch);
  } catch (error) {
    // The sample may end within quotes. A real fault is met again when the whole is read.
    if (!(error instanceof RowError)) throw error;
  }
  return batches.flat();
}

/** `First Name`, `first_name` and `firstName` are one name. */
export function folded(name: string): string {
  return name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_\p{Cf}-]+/gu, "");
}
