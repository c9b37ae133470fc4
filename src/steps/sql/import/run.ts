import { accessSync, constants, statSync } from "node:fs";
import { openTextStream } from "../../../base/decode-text.ts";
import { errorMessage, UserError } from "../../../base/user-error.ts";
import { RowError } from "../../row-error.ts";
import type { ImportJob } from "../job.ts";
import type { BoundValue, Column, JobOutput, Session, Table } from "../session.ts";
import { csvSource } from "./csv.ts";
import { cannotReplace, Inserter } from "./inserter.ts";
import { jsonlSource } from "./jsonl.ts";
import type { Source, SourceRow } from "./source.ts";
import { ValueError } from "./spellings.ts";
import { valueReader } from "./values.ts";

/** Loads a file in one transaction, and prints the counts. */
export async function runImport(job: ImportJob, session: Session, output: JobOutput): Promise<void> {
  checkReadable(job.path);
  const table = await session.table(job.table);
  if (!table)
    throw new UserError(
      `The database has no table ${job.table}. Create it first, or correct with.import.table.`,
    );
  if (cannotReplace(job, session)) {
    output.warn(
      "on_conflict: replace has no conflict_target, so rows that conflict are left out. Name the unique columns.",
    );
  }
  const text = await openTextStream(
    job.path,
    { encoding: job.encoding, option: "with.import.encoding" },
    output.signal,
  );
  if (text.warning) output.warn(text.warning);
  try {
    const source =
      job.format === "jsonl" ? jsonlSource(text, job, table) : await csvSource(text, job, table, output);
    await session.begin(job.isolation);
    const { read, written } = await load(source, job, session, table);
    if (read === 0) output.warn(`${job.path} has no rows to import.`);
    if (job.dryRun) await session.checkDeferred(table);
    await session.execute(job.dryRun ? "ROLLBACK" : "COMMIT");
    const counts = {
      rows_read: read,
      rows_imported: written,
      rows_ignored: read - written,
      dry_run: job.dryRun,
    };
    output.write(`${JSON.stringify(counts)}\n`);
  } catch (error) {
    const reason = error instanceof RowError ? error.message : session.refusal(error);
    if (reason === undefined) throw error;
    throw new UserError(
      `${job.path}${error instanceof RowError ? placeOf(error) : ""}: ${reason} Nothing was imported.`,
    );
  }
}

async function load(
  source: Source,
  job: ImportJob,
  session: Session,
  table: Table,
): Promise<{ read: number; written: number }> {
  const inserter = new Inserter(job, session, table);
  const readers = new Map(
    table.columns.map((column) => [column, valueReader(column, job, session.dialect, source.delimiter)]),
  );
  const valueAt = ({ line, fields }: SourceRow, column: Column, at: number): BoundValue => {
    try {
      return readers.get(column)?.(fields[at] ?? null) ?? null;
    } catch (error) {
      throw error instanceof ValueError ? new RowError(line, [column.name], error.message) : error;
    }
  };
  const most = job.maxRows || Number.POSITIVE_INFINITY;
  let skipped = 0;
  let read = 0;
  for await (const batch of source.rows) {
    for (const next of batch) {
      if (skipped++ < job.skipRows) continue;
      const row = next();
      if (!inserter.fits(row.columns)) await inserter.flush();
      inserter.add(row.columns, {
        line: row.line,
        values: row.columns.map((column, at) => valueAt(row, column, at)),
      });
      if (++read === most) break;
    }
    if (read === most) break;
  }
  await inserter.flush();
  return { read, written: inserter.written };
}

function placeOf({ line, columns }: RowError): string {
  return `, line ${line}${columns.length > 0 ? `, column ${columns.join(" or ")}` : ""}`;
}

function checkReadable(path: string): void {
  try {
    accessSync(path, constants.R_OK);
    // It is read more than once, which a pipe does not allow.
    if (!statSync(path).isFile()) throw new Error("it is not a regular file");
  } catch (error) {
    throw new UserError(`${path} cannot be read (${errorMessage(error)}). Correct with.import.input_file.`);
  }
}
