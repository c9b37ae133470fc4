import { stripControls } from "./display-text.ts";

export type CsvValue = string | number | boolean | null | undefined;

/** By heading, how each column is read from a record. */
export type CsvColumns<Item> = Readonly<Record<string, (item: Item) => CsvValue>>;

/** Some spreadsheets take the full-width signs too. */
const FORMULA_START = /^[\s\p{Cf}]*[=+@\-＝＋＠－]/u;

/** A report for a spreadsheet. Text that would be worked out, even `-1+2`, gets a leading apostrophe and stays text. */
export function csvReport<Item>(columns: CsvColumns<Item>, items: readonly Item[]): string {
  const rows = items.map((item) => Object.values(columns).map((read) => read(item)));
  return [Object.keys(columns), ...rows].map((row) => row.map(reportCell).join(",")).join("\n");
}

function reportCell(value: CsvValue): string {
  if (typeof value !== "string") return String(value ?? "");
  const text = stripControls(value);
  return csvCell(FORMULA_START.test(text) ? `'${text}` : text);
}

/** Signed numbers and telephone numbers are left alone: they can name no function or cell. */
export function withoutFormula(cell: string): string {
  return /^\s*[=+@-]/.test(cell) && !/^[-+][\d ().,/-]*$/.test(cell) ? `'${cell}` : cell;
}

/** Semicolons and tabs are quoted too, since some spreadsheets split on them. */
export function csvCell(cell: string, alwaysQuoted = false): string {
  return alwaysQuoted || /[",;\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
}
