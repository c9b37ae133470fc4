import type { ReactNode } from "react";
import { isJsonObject, jsonToText, tryParseJson } from "../../base/json.ts";
import type { CallRecord, CallStatus } from "../../history/rest-types.ts";
import { LIST_REFRESH_MS, Loaded, useResource } from "../data/resource.tsx";
import { useQuery, withQuery } from "../shell/location.ts";
import { callPath, runPath } from "../shell/paths.ts";
import { ChoiceFilter, Filters, TextFilter, TimeFilter, useFilters } from "../ui/filters.tsx";
import { duration, oneLine, plural } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { finderOf, Marked } from "../ui/marked.tsx";
import { Empty, Page } from "../ui/page.tsx";
import { CursorPager } from "../ui/paging.tsx";
import { Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { brief } from "../ui/text.tsx";
import { When } from "../ui/time.tsx";

export const CALL_FILTERS = ["text", "tool", "dag", "status", "runId", "from", "to"];
const STATUSES: readonly CallStatus[] = [
  "succeeded",
  "failed",
  "invalid",
  "denied",
  "interrupted",
  "running",
  "waiting",
];

export function CallFilters({ set }: { set: Record<string, string> }): ReactNode {
  return (
    <Filters set={set}>
      <TextFilter name="text" label="Search arguments and results" search />
      <TimeFilter />
      <ChoiceFilter name="status" label="Status" choices={STATUSES} />
      <TextFilter name="tool" label="Tool" />
      <TextFilter name="dag" label="DAG" />
      {set.runId && (
        <Link to={runPath(set.runId)} className="badge">
          in run {set.runId}
        </Link>
      )}
    </Filters>
  );
}

export function NoCalls({ filters }: { filters: object }): ReactNode {
  if (Object.keys(filters).length > 0)
    return <Empty title="No call matches">Widen the time, or clear the filters.</Empty>;
  return (
    <Empty title="No tool calls yet">
      Every call that a model or an MCP client makes is kept. <code>dagwright demo</code> makes a few, with no
      API key.
    </Empty>
  );
}

/** The part of a long text in which the match is. */
function excerpt(text: string, wanted: string | undefined): string | undefined {
  const index = wanted ? text.search(finderOf(wanted)) : -1;
  return index > 24 ? `…${oneLine(text.slice(index - 16))}` : undefined;
}

function briefResult(result: string): string {
  const parsed = tryParseJson(result);
  return isJsonObject(parsed) ? brief(parsed) : oneLine(result);
}

function columnsFor(wanted: string | undefined): Column<CallRecord>[] {
  const marked = (whole: string, short: string): ReactNode => (
    <code>
      <Marked text={excerpt(whole, wanted) ?? short} wanted={wanted} />
    </code>
  );
  return [
    { name: "Status", kind: "state", cell: ({ status }) => <Status status={status} /> },
    {
      name: "Tool",
      cell: (call) => (
        <Link to={callPath(call)} data-row>
          {oneLine(call.tool, 40)}
        </Link>
      ),
    },
    {
      name: "Arguments",
      kind: "fill half",
      cell: (call) => marked(jsonToText(call.arguments), brief(call.arguments)),
    },
    {
      name: "Result",
      kind: "fill half wide",
      cell: ({ result }) => marked(result ?? "", briefResult(result ?? "")),
    },
    {
      name: "In",
      kind: "wide",
      cell: ({ runId, dag }) => <Link to={runPath(runId)}>{oneLine(dag, 30)}</Link>,
    },
    { name: "Started", kind: "wide", cell: ({ startedAt }) => <When at={startedAt} /> },
    { name: "Time", kind: "num", cell: ({ durationMs }) => duration(durationMs) },
  ];
}

export function CallsPage(): ReactNode {
  const filters = useFilters(CALL_FILTERS);
  const { cursor } = useQuery();
  const list = useResource<CallRecord[]>(withQuery("/calls", { ...filters, cursor, limit: 50 }), {
    everyMs: LIST_REFRESH_MS,
  });
  const statistics = (
    <Link to={withQuery("/tools", filters)} className="button">
      Statistics of these
    </Link>
  );
  return (
    <Page title="Tool calls" actions={statistics}>
      <CallFilters set={filters} />
      <Loaded from={list}>
        {(calls) =>
          calls.length === 0 && !cursor ? (
            <NoCalls filters={filters} />
          ) : (
            <>
              <Table
                label="Tool calls"
                columns={columnsFor(filters.text)}
                rows={calls.toReversed()}
                keyOf={({ sequence }) => sequence}
              />
              <CursorPager next={list.next}>{plural(calls.length, "call")}, newest first</CursorPager>
            </>
          )
        }
      </Loaded>
    </Page>
  );
}
