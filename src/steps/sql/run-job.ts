// Runs a query or an import on an open session of either database, and formats the rows.

import { csvCell, withoutFormula } from "../../base/csv.ts";
import { UserError } from "../../base/user-error.ts";
import type { QueryJob, SqlJob } from "./job.ts";
import type { JobOutput, SqlCell, SqlSession } from "./session.ts";

interface RowWriter {
  write(columns: readonly string[], rows: readonly (readonly SqlCell[])[]): void;
  end(): void;
}

export async function runJob(job: SqlJob, session: SqlSession, output: JobOutput): Promise<void> {
  if (job.kind === "query") return runQuery(job, session, output);
  return (await import("./import/run.ts")).runImport(job, session, output);
}

async function runQuery(job: QueryJob, session: SqlSession, output: JobOutput): Promise<void> {
  const writer = job.format === "csv" ? csvWriter(job, output) : jsonWriter(job.format === "json", output);
  let room = job.maxRows || Number.POSITIVE_INFINITY;
  const explained = async <Result>(subject: string, work: Promise<Result>): Promise<Result> => {
    try {
      return await work;
    } catch (error) {
      const reason = session.refusal(error);
      throw reason === undefined ? error : new UserError(`${subject} failed: ${reason}`);
    }
  };

  if (job.transaction) await explained("The transaction", session.begin(job.isolation));
  for (const statement of job.statements) {
    const { verb, line, selects } = statement;
    const subject = job.statements.length > 1 ? `The ${verb} on line ${line} of the query` : "The query";
    const running = session.query(statement, (columns, rows) => {
      writer.write(columns, rows.length > room ? rows.slice(0, Math.max(room, 0)) : rows);
      room -= rows.length;
      return room >= 0 || !selects;
    });
    const changed = await explained(subject, running);
    if (/^(?:INSERT|UPDATE|DELETE|MERGE|REPLACE)$/.test(verb))
      output.note(`${verb} changed ${changed} row${changed === 1 ? "" : "s"}.`);
  }
  if (session.inTransaction && !job.transaction) {
    throw new UserError("The query leaves a transaction open, so it was rolled back. End it with COMMIT.");
  }
  writer.end();
  if (session.inTransaction) await explained("The commit", session.execute("COMMIT"));
  if (room < 0) output.note(`Only the first ${job.maxRows} rows were printed (with.max_rows).`);
}

export function cellToJson(cell: SqlCell): string {
  return typeof cell === "object" && cell !== null ? cell.json : JSON.stringify(cell);
}

function jsonWriter(isArray: boolean, output: JobOutput): RowWriter {
  let isEmpty = true;
  return {
    write(columns, rows) {
      if (rows.length === 0) return;
      const keys = distinct(columns).map((name) => `${JSON.stringify(name)}:`);
      const objects = rows.map((row) => `{${row.map((cell, at) => keys[at] + cellToJson(cell)).join(",")}}`);
      output.write(isArray ? `${isEmpty ? "[" : ","}\n${objects.join(",\n")}` : `${objects.join("\n")}\n`);
      isEmpty = false;
    },
    end() {
      if (isArray) output.write(isEmpty ? "[]\n" : "\n]\n");
    },
  };
}

/** A reader keeps only one of two equal keys, so the second `id` of a join becomes `id_2`. */
function distinct(names: readonly string[]): string[] {
  const taken = new Set(names);
  const seen = new Set<string>();
  return names.map((name) => {
    let key = name;
    if (seen.has(name)) for (let number = 2; taken.has(key); number++) key = `${name}_${number}`;
    seen.add(name);
    taken.add(key);
    return key;
  });
}

function csvWriter({ headers, nullString, escapeFormulas }: QueryJob, output: JobOutput): RowWriter {
  let lastHeader: string | undefined;
  let escaped = 0;
  const field = (cell: SqlCell): string => {
    if (cell === null) return csvCell(nullString);
    const exact = typeof cell === "string" ? cell : cell.text;
    const text = escapeFormulas && typeof cell === "string" ? withoutFormula(cell) : exact;
    if (text !== exact) escaped++;
    return csvCell(text, text === nullString);
  };
  return {
    write(columns, rows) {
      const header = columns.map(field).join(",");
      if (headers && header !== lastHeader) output.write(`${header}\n`);
      lastHeader = header;
      // Readers skip an empty line, which a lone NULL would be.
      output.write(rows.map((row) => `${row.map(field).join(",") || '""'}\n`).join(""));
    },
    end() {
      if (escaped === 0) return;
      output.warn(
        "CSV text that a spreadsheet would run as a formula got a leading apostrophe. Set escape_formulas: false for the exact text.",
      );
    },
  };
}
