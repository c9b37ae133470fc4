import type { ReactNode } from "react";
import { percent } from "../../base/number-text.ts";
import type { ToolStats } from "../../history/rest-types.ts";
import { Loaded, useResource } from "../data/resource.tsx";
import { withQuery } from "../shell/location.ts";
import { useFilters } from "../ui/filters.tsx";
import { count, duration, NONE, oneLine } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Meter, Page } from "../ui/page.tsx";
import { usePaged } from "../ui/paging.tsx";
import { useSorted } from "../ui/sorting.tsx";
import { Table } from "../ui/table.tsx";
import { CALL_FILTERS, CallFilters, NoCalls } from "./calls.tsx";

export function ToolsPage(): ReactNode {
  const filters = useFilters(CALL_FILTERS);
  const stats = useResource<ToolStats[]>(withQuery("/calls/stats", filters), { everyMs: 10_000 });
  const all = stats.data ?? [];
  const busiest = all.reduce((most, tool) => Math.max(most, tool.count), 1);
  const { rows, columns } = useSorted(all, [
    {
      name: "Tool",
      kind: "fill",
      cell: ({ tool }) => (
        <Link to={withQuery("/calls", { ...filters, tool })} data-row>
          {oneLine(tool)}
        </Link>
      ),
    },
    {
      name: "Calls",
      kind: "num",
      size: (tool) => tool.count,
      cell: (tool) => (
        <>
          <Meter share={tool.count / busiest} tone="wide" />
          <span className="figure">{count(tool.count)}</span>
        </>
      ),
    },
    { name: "Failed", kind: "num wide", size: ({ failed }) => failed, cell: ({ failed }) => count(failed) },
    {
      name: "Failure rate",
      kind: "num",
      size: ({ failureRate }) => failureRate ?? 0,
      cell: ({ failureRate }) => (
        <>
          <Meter share={failureRate ?? 0} tone="bad wide" />
          <span className="figure">{failureRate === null ? NONE : percent(failureRate)}</span>
        </>
      ),
    },
    {
      name: "Median",
      kind: "num",
      size: ({ medianMs }) => medianMs ?? 0,
      cell: ({ medianMs }) => duration(medianMs),
    },
    { name: "p95", kind: "num", size: ({ p95Ms }) => p95Ms ?? 0, cell: ({ p95Ms }) => duration(p95Ms) },
  ]);
  const { shown, pager } = usePaged(rows);
  return (
    <Page title="Tool statistics">
      <CallFilters set={filters} />
      <Loaded from={stats}>
        {() =>
          all.length === 0 ? (
            <NoCalls filters={filters} />
          ) : (
            <Table label="Tool statistics" columns={columns} rows={shown} keyOf={({ tool }) => tool} />
          )
        }
      </Loaded>
      {pager}
    </Page>
  );
}
