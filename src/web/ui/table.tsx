import type { MouseEvent, ReactNode } from "react";
import { here, Link, useQuery } from "../shell/navigation.tsx";
import { countText } from "./format.ts";

export interface TableColumn<Row> {
  readonly name: string;
  readonly head?: ReactNode;
  readonly sorted?: "ascending" | "descending";
  /** Classes: `num` aligns right, `fill` takes the spare width, and `wide` is left out of a narrow window. */
  readonly kind?: string;
  cell(row: Row): ReactNode;
}

interface SortableColumn<Row> extends TableColumn<Row> {
  /** Makes its heading a link that puts the largest first. */
  size?(row: Row): number;
}

interface TableProps<Row> {
  readonly label: string;
  readonly columns: readonly TableColumn<Row>[];
  readonly rows: readonly Row[];
  keyOf(row: Row): string | number;
  isCurrent?(row: Row): boolean;
}

/** A click anywhere in a row follows its link that is marked `data-row`, which j and k also step through. */
export function DataTable<Row>({ label, columns, rows, keyOf, isCurrent }: TableProps<Row>): ReactNode {
  return (
    <div className="table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ name, head, kind, sorted }) => (
              <th key={name} scope="col" className={kind} aria-sort={sorted}>
                {head ?? name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)} onClick={followRow} aria-current={isCurrent?.(row) || undefined}>
              {columns.map(({ name, kind, cell }) => (
                <td key={name} className={kind}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function followRow({ target, currentTarget }: MouseEvent): void {
  if ((target as Element).closest("a, button, input, label") || String(getSelection())) return;
  currentTarget.querySelector<HTMLElement>("[data-row]")?.click();
}

export function useSorted<Row>(
  rows: readonly Row[],
  columns: readonly SortableColumn<Row>[],
): { rows: readonly Row[]; columns: TableColumn<Row>[] } {
  const { sort } = useQuery();
  const isChosen = ({ name }: TableColumn<Row>): boolean => name.toLowerCase() === sort;
  const size = columns.find(isChosen)?.size;
  return {
    rows: size ? rows.toSorted((a, b) => size(b) - size(a)) : rows,
    columns: columns.map((column) => {
      if (!column.size) return column;
      const to = here({ sort: isChosen(column) ? null : column.name.toLowerCase(), page: null });
      const head = (
        <Link to={to} title={isChosen(column) ? "Stop sorting" : "Largest first"}>
          {column.name}
        </Link>
      );
      return { ...column, head, sorted: isChosen(column) ? "descending" : undefined };
    }),
  };
}

function PageLink({ to, children }: { to: string | false; children: ReactNode }): ReactNode {
  if (to === false) return <span className="button off">{children}</span>;
  return (
    <Link to={to} className="button" onClickCapture={() => scrollTo(0, 0)}>
      {children}
    </Link>
  );
}

/** For a list that the server pages. */
export function CursorPager({
  next,
  children,
}: {
  next: string | null | undefined;
  children?: ReactNode;
}): ReactNode {
  const { cursor } = useQuery();
  return (
    <nav className="pager" aria-label="Pages">
      <span>{children}</span>
      {(cursor || next) && (
        <>
          <PageLink to={Boolean(cursor) && here({ cursor: null })}>First page</PageLink>
          <PageLink to={Boolean(next) && here({ cursor: next })}>Next page</PageLink>
        </>
      )}
    </nav>
  );
}

/** Pages a list that is held whole. Unless the address names a page, it is the one that holds `focus`, an index. */
export function usePaged<T>(
  all: readonly T[],
  focus = 0,
  size = 100,
): { shown: readonly T[]; pager: ReactNode } {
  const last = Math.max(1, Math.ceil(all.length / size));
  const wanted = Math.floor(Number(useQuery().page)) || Math.floor(focus / size) + 1;
  const page = Math.max(1, Math.min(last, wanted));
  const start = (page - 1) * size;
  const shown = all.slice(start, start + size);
  const pager = last > 1 && (
    <nav className="pager" aria-label="Pages">
      <span>
        {countText(start + 1)}–{countText(start + shown.length)} of {countText(all.length)}
      </span>
      <PageLink to={page > 1 && here({ page: 1 })}>First</PageLink>
      <PageLink to={page > 1 && here({ page: page - 1 })}>Previous</PageLink>
      <PageLink to={page < last && here({ page: page + 1 })}>Next</PageLink>
      <PageLink to={page < last && here({ page: last })}>Last</PageLink>
    </nav>
  );
  return { shown, pager };
}
