import type { ReactNode } from "react";
import type { DagSummary, ServerInfo } from "../../history/rest-types.ts";
import { Loaded, useResource } from "../data/resource.tsx";
import { dagPath, runPath } from "../shell/paths.ts";
import { Filters, FlagFilter, TextFilter, useFilters } from "../ui/filters.tsx";
import { NONE, oneLine } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { finderOf } from "../ui/marked.tsx";
import { Empty, Page } from "../ui/page.tsx";
import { usePaged } from "../ui/paging.tsx";
import { Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { When } from "../ui/time.tsx";

export function scheduleOf({ schedules }: DagSummary): string {
  return (
    schedules
      .map(({ action, expression }) => (action === "start" ? expression : `${action} ${expression}`))
      .join(", ") || NONE
  );
}

export function LastRun({ lastRun }: DagSummary): ReactNode {
  if (!lastRun) return NONE;
  return (
    <Link to={runPath(lastRun.runId)} className="last-run">
      <Status status={lastRun.status} bare /> <When at={lastRun.startedAt} />
    </Link>
  );
}

const COLUMNS: readonly Column<DagSummary>[] = [
  {
    name: "DAG",
    kind: "fill",
    cell: ({ name, valid, labels, description }) => (
      <>
        <Link to={dagPath(name)} data-row>
          {name}
        </Link>
        {!valid && <Status status="invalid" />}
        {labels.map((label) => (
          <span key={label} className="badge wide">
            {label}
          </span>
        ))}
        <span className="faint wide">{oneLine(description ?? "")}</span>
      </>
    ),
  },
  { name: "Schedule", kind: "wide", cell: (dag) => <code>{oneLine(scheduleOf(dag), 40)}</code> },
  { name: "Next run", kind: "wide", cell: ({ nextRunAt }) => <When at={nextRunAt} /> },
  { name: "Last run", cell: (dag) => <LastRun {...dag} /> },
];

export function DagsPage(): ReactNode {
  const filters = useFilters(["text", "scheduled"]);
  const dags = useResource<DagSummary[]>("/dags", { everyMs: 5000 });
  const folder = useResource<ServerInfo>("/info").data?.dagsFolder;
  const finder = finderOf(filters.text ?? "");
  const { shown, pager } = usePaged(
    (dags.data ?? [])
      .filter(({ name, dag, description, labels }) =>
        finder.test([name, dag, description, ...labels].join("\n")),
      )
      .filter(({ schedules }) => !filters.scheduled || schedules.length > 0),
  );
  return (
    <Page title="DAGs" beside={<code className="faint clip">{folder}</code>}>
      <Filters set={filters}>
        <TextFilter name="text" label="Search names, descriptions and labels" search />
        <FlagFilter name="scheduled" label="Only those with a schedule" />
      </Filters>
      <Loaded from={dags}>
        {(all) => {
          if (shown.length > 0)
            return <Table label="DAGs" columns={COLUMNS} rows={shown} keyOf={({ file }) => file} />;
          if (all.length > 0) return <Empty title="No DAG matches" />;
          return (
            <Empty title="No DAGs in this folder">
              Put a YAML file in it, write one with <code>dagwright chat</code>, or start the server with{" "}
              <code>--dags FOLDER</code>.
            </Empty>
          );
        }}
      </Loaded>
      {pager}
    </Page>
  );
}
