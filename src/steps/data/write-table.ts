import { csvCell, withoutFormula } from "../../base/csv.ts";
import { type ExactJson, type ExactJsonMap, stringifyExactJson } from "../../base/exact-json.ts";
import { UserError } from "../../base/user-error.ts";
import { columnAt } from "./columns.ts";
import { type DataJob, isTable, type Warn } from "./job.ts";

/** A row for each item of a list. Any other value is one row. */
export function writeTable(datum: ExactJson, job: DataJob, warn: Warn): string {
  const delimiter = (isTable(job.from) ? undefined : job.delimiter) ?? (job.to === "tsv" ? "\t" : ",");
  const { header, rows } = toTable(Array.isArray(datum) ? datum : [datum], job.columns);
  let hasFormula = false;
  const field = (cell: ExactJson, _: number, row: readonly ExactJson[]): string => {
    const text = typeof cell === "string" ? cell : cell === null ? "" : stringifyExactJson(cell);
    const shown = job.escapeFormulas && typeof cell === "string" ? withoutFormula(text) : text;
    hasFormula ||= shown !== text;
    // A row of one empty field would be a blank line, which readers skip.
    return csvCell(shown, shown.includes(delimiter) || (shown === "" && row.length === 1));
  };
  const all = job.headers && header.length > 0 ? [header, ...rows] : rows;
  const text = all.map((row) => `${row.map(field).join(delimiter)}\n`).join("");
  if (hasFormula)
    warn(
      "A cell that a spreadsheet would run as a formula got an apostrophe. Set escape_formulas: false for the exact text.",
    );
  return text;
}

function toTable(
  items: ExactJson[],
  columns: readonly string[],
): { header: readonly string[]; rows: ExactJson[][] } {
  const maps = items.filter((item): item is ExactJsonMap => item instanceof Map);
  if (maps.length === 0) {
    const rows = items.map((item) => (Array.isArray(item) ? item : [item]));
    const odd = columns.length > 0 ? rows.findIndex((row) => row.length !== columns.length) : -1;
    if (odd === -1) return { header: columns, rows };
    throw new UserError(
      `Item ${odd + 1} does not have a value for each of with.columns. List one name for each value.`,
    );
  }
  if (maps.length < items.length) {
    const odd = items.findIndex((item) => !(item instanceof Map));
    throw new UserError(
      `Item ${odd + 1} is not a map as the others are, so it fits no columns. Reshape it with jq.filter.`,
    );
  }
  const names = [...new Set(maps.flatMap((map) => [...map.keys()]))];
  const keys = columns.length > 0 ? columns.map((name) => names[columnAt(name, names)] ?? name) : names;
  return {
    header: columns.length > 0 ? columns : names,
    rows: maps.map((map) => keys.map((key) => map.get(key) ?? null)),
  };
}
