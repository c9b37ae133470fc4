import type { ReactNode } from "react";
import type { ServerInfo, WorkerRecord } from "../../history/rest-types.ts";
import { LIST_REFRESH_MS, Loaded, useFetched } from "../data/fetched.tsx";
import { shortId } from "../run/run-table.tsx";
import { Link, runPath } from "../shell/navigation.tsx";
import { countOfText, countText, NONE, shortLine } from "../ui/format.ts";
import { Empty, Page } from "../ui/page.tsx";
import { Icon } from "../ui/status.tsx";
import { DataTable, type TableColumn } from "../ui/table.tsx";
import { When } from "../ui/time.tsx";

const MOST_RUN_LINKS = 3;

const COLUMNS: readonly TableColumn<WorkerRecord>[] = [
  {
    name: "Status",
    kind: "state",
    cell: ({ status }) => (
      <span className={`status ${status === "ready" ? "good" : "warn"}`}>
        <Icon name={status === "ready" ? "check" : "pause"} />
        <span>{status}</span>
      </span>
    ),
  },
  {
    name: "Worker",
    kind: "fill",
    cell: ({ id, labels }) => (
      <>
        <b>{shortLine(id)}</b>
        {Object.entries(labels).map(([name, value]) => (
          <span key={name} className="badge">
            {shortLine(`${name}=${value}`, 60)}
          </span>
        ))}
      </>
    ),
  },
  { name: "Runs", kind: "wide", cell: ({ runIds }) => <RunLinks runIds={runIds} /> },
  {
    name: "Active",
    kind: "num",
    cell: ({ runIds, maxActiveRuns }) => `${countText(runIds.length)} of ${countText(maxActiveRuns)}`,
  },
  { name: "Process", kind: "wide", cell: ({ host, pid }) => `${shortLine(host, 40)}, pid ${pid}` },
  { name: "Started", kind: "wide", cell: ({ startedAt }) => <When at={startedAt} /> },
  { name: "Last seen", kind: "wide", cell: ({ lastSeenAt }) => <When at={lastSeenAt} /> },
];

export function WorkersPage(): ReactNode {
  const workers = useFetched<WorkerRecord[]>("/workers", { everyMs: LIST_REFRESH_MS });
  return (
    <Page
      title="Workers"
      beside={
        !!workers.data?.length && <span className="faint">{countOfText(workers.data.length, "worker")}</span>
      }
    >
      <Loaded from={workers}>
        {(all) =>
          all.length === 0 ? (
            <NoWorkers />
          ) : (
            <DataTable
              label="Workers"
              columns={COLUMNS}
              rows={all}
              keyOf={(row) => `${row.id} ${row.startedAt}`}
            />
          )
        }
      </Loaded>
    </Page>
  );
}

function NoWorkers(): ReactNode {
  const info = useFetched<ServerInfo>("/info");
  return (
    <Loaded from={info}>
      {({ store }) =>
        store === "sqlite" ? (
          <Empty title="Everything runs on this machine">
            This server uses SQLite, which needs no workers. To spread runs over machines, set{" "}
            <code>DAGWRIGHT_DATABASE_URL</code> to one PostgreSQL database here and on each of them, and start{" "}
            <code>dagwright worker</code> there.
          </Empty>
        ) : (
          <Empty title="No worker is running">
            Start <code>dagwright worker</code> on any machine, with the same{" "}
            <code>DAGWRIGHT_DATABASE_URL</code> as this server.
          </Empty>
        )
      }
    </Loaded>
  );
}

function RunLinks({ runIds }: { runIds: readonly string[] }): ReactNode {
  if (runIds.length === 0) return NONE;
  return (
    <>
      {runIds.slice(0, MOST_RUN_LINKS).map((runId, index) => (
        <span key={runId}>
          {index > 0 && ", "}
          <Link to={runPath(runId)} className="code">
            {shortId(runId)}
          </Link>
        </span>
      ))}
      {runIds.length > MOST_RUN_LINKS && (
        <span className="faint"> and {countText(runIds.length - MOST_RUN_LINKS)} more</span>
      )}
    </>
  );
}
