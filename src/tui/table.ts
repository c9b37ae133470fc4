import { fit, widthOf } from "./format.ts";
import type { Style } from "./style.ts";

const GAP = "  ";
const NARROWEST_CUT = 12;

/** Columns are named by position, from 0. */
export interface TableLayout {
  readonly right?: readonly number[];
  /** To fit this, the columns in `drop` are left out in that order, and then those in `cut` are shortened. */
  readonly width?: number;
  readonly drop?: readonly number[];
  readonly cut?: readonly number[];
}

/** Columns lined up by their width on screen. Cells must be single lines that are safe to show. */
export function renderTable(
  header: readonly string[],
  rows: readonly (readonly string[])[],
  style: Style,
  layout: TableLayout = {},
): string {
  const natural = header.map((title, column) =>
    rows.reduce((width, row) => Math.max(width, widthOf(row[column] ?? "")), title.length),
  );
  const widths = fitted(natural, layout);
  const line = (cells: readonly string[]): string =>
    [...widths]
      .map(([column, width]) => {
        const cell = fit(cells[column] ?? "", width);
        const padding = " ".repeat(Math.max(0, width - widthOf(cell)));
        return layout.right?.includes(column) ? padding + cell : cell + padding;
      })
      .join(GAP)
      .trimEnd();
  return [style.paint("bold", line(header)), ...rows.map(line)].join("\n");
}

/** The width of each column that is shown. */
function fitted(
  natural: readonly number[],
  { width = Number.POSITIVE_INFINITY, drop = [], cut = [] }: TableLayout,
): Map<number, number> {
  const widths = new Map([...natural.entries()].filter(([, size]) => size > 0));
  const total = (): number =>
    [...widths.values()].reduce((sum, size) => sum + size + GAP.length, -GAP.length);
  const spare = (column: number): number => Math.max(0, (widths.get(column) ?? 0) - NARROWEST_CUT);
  const cuttable = (): number => cut.reduce((sum, column) => sum + spare(column), 0);
  for (const column of drop) if (total() - cuttable() > width) widths.delete(column);
  while (total() > width && cuttable() > 0) {
    const widest = cut.reduce((most, column) => (spare(column) > spare(most) ? column : most));
    widths.set(widest, (widths.get(widest) ?? 0) - 1);
  }
  return widths;
}
