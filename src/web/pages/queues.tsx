import type { ReactNode } from "react";
import type { QueueView, RunRecord, ServerInfo, WorkerRecord } from "../../history/rest-types.ts";
import { LIST_REFRESH_MS, Loaded, useResource } from "../data/resource.tsx";
import { RunAction } from "../run/actions.tsx";
import { RunTable } from "../run/run-table.tsx";
import { here, useQuery, withQuery } from "../shell/location.ts";
import { count } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Card, Empty, Page } from "../ui/page.tsx";
import { CursorPager } from "../ui/paging.tsx";
import { type Column, Table } from "../ui/table.tsx";

const COLUMNS: readonly Column<QueueView>[] = [
  {
    name: "Queue",
    kind: "fill",
    cell: ({ queue }) => (
      <Link to={here({ queue, cursor: null })} data-row>
        {queue}
      </Link>
    ),
  },
  { name: "Running", kind: "num", cell: ({ running }) => count(running) },
  { name: "Limit", kind: "num", cell: ({ maxConcurrency }) => count(maxConcurrency) },
  { name: "Queued", kind: "num", cell: ({ queued }) => count(queued) },
];

const DEQUEUE: Column<RunRecord> = {
  name: "Action",
  cell: ({ runId, status }) => status === "queued" && <RunAction runId={runId} action="dequeue" />,
};

/** Says why a queued or scheduled run may never start. */
export function QueueNotice({ scheduled = false }: { scheduled?: boolean }): ReactNode {
  const { data } = useResource<ServerInfo>("/info");
  const workers = useResource<WorkerRecord[]>("/workers");
  // Workers take queued runs, but keep no schedule.
  if (!data || data.scheduler || (!scheduled && workers.data?.length !== 0)) return null;
  return (
    <div className="notice">
      This server does not start queued or scheduled runs. They need <code>dagwright scheduler</code> beside
      it, or <code>dagwright start-all</code> in its place.
    </div>
  );
}

export function QueuesPage(): ReactNode {
  const { queue, cursor } = useQuery();
  const queues = useResource<QueueView[]>("/queues", { everyMs: LIST_REFRESH_MS });
  const path = withQuery("/runs", {
    status: queue ? "queued,running" : "queued",
    queue,
    cursor,
    all: "true",
  });
  const runs = useResource<RunRecord[]>(path, { everyMs: LIST_REFRESH_MS });
  return (
    <Page title="Queues">
      <QueueNotice />
      <Loaded from={queues}>
        {(all) =>
          all.length === 0 ? (
            <Empty title="Nothing is queued">
              Queue a run from <Link to="/dags">a DAG’s form</Link> or with <code>dagwright enqueue</code>.
            </Empty>
          ) : (
            <>
              <Table
                label="Queues"
                columns={COLUMNS}
                rows={all}
                keyOf={(row) => row.queue}
                isCurrent={(row) => row.queue === queue}
              />
              <Card
                title={queue ? `In ${queue}, newest first` : "Queued, newest first"}
                aside={queue && <Link to="/queues">All queues</Link>}
              >
                <Loaded from={runs}>
                  {(held) =>
                    held.length === 0 ? (
                      <p className="body faint">No run waits.</p>
                    ) : (
                      <RunTable runs={held} last={DEQUEUE} />
                    )
                  }
                </Loaded>
              </Card>
              <CursorPager next={runs.next} />
            </>
          )
        }
      </Loaded>
    </Page>
  );
}
