import { didYouMean } from "../../../base/nearest.ts";
import { UserError } from "../../../base/user-error.ts";
import { folded } from "../../csv-delimiter.ts";
import type { Column, Table } from "../session.ts";
import { shown } from "./source.ts";

/** Undefined if no column has the name, or several do. */
export function findColumn(name: string, columns: readonly Column[]): Column | undefined {
  const exact = columns.find((column) => column.name === name.trim());
  const alike = exact ? [exact] : columns.filter((column) => folded(column.name) === folded(name));
  return alike.length === 1 ? alike[0] : undefined;
}

export function noSuchColumn(name: string, { sqlName, columns }: Table): string {
  const names = columns.map((column) => column.name);
  return `${shown(name)} is not a column of ${sqlName}, which has ${names.join(", ")}.${didYouMean(name, names)}`;
}

export function namedColumns(names: readonly string[], table: Table, option: string): Column[] {
  const columns = names.map((name) => {
    const column = findColumn(name, table.columns);
    if (!column) throw new UserError(`with.import.${option}: ${noSuchColumn(name, table)}`);
    return column;
  });
  if (new Set(columns).size === columns.length) return columns;
  throw new UserError(`with.import.${option} names a column twice. Remove one.`);
}
