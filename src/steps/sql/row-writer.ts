import { csvCell, withoutFormula } from "../../base/csv.ts";
import type { QueryJob } from "./job.ts";
import type { Cell, JobOutput } from "./session.ts";

export interface RowWriter {
  write(columns: readonly string[], rows: readonly (readonly Cell[])[]): void;
  end(): void;
}

export function rowWriter(job: QueryJob, output: JobOutput): RowWriter {
  return job.format === "csv" ? csvWriter(job, output) : jsonWriter(job.format === "json", output);
}

export function cellToJson(cell: Cell): string {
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
  const field = (cell: Cell): string => {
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
