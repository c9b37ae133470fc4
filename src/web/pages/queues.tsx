import type { ReactNode } from "react";
import type { QueueView, RunRecord, ServerInfo, WorkerRecord } from "../../history/rest-types.ts";
import { LIST_REFRESH_MS, Loaded, useFetched } from "../data/fetched.tsx";
import { RunAction } from "../run/actions.tsx";
import { RunTable } from "../run/run-table.tsx";
import { here, Link, useQuery, withQuery } from "../shell/navigation.tsx";
import { countText } from "../ui/format.ts";
import { Card, Empty, Page } from "../ui/page.tsx";
import { CursorPager, DataTable, type TableColumn } from "../ui/table.tsx";

const COLUMNS: readonly TableColumn<QueueView>[] = [
  {
    name: "Queue",
    kind: "fill",
    cell: ({ queue }) => (
      <Link to={here({ queue, cursor: null })} data-row>
        {queue}
      </Link>
    ),
  },
  { name: "Running", kind: "num", cell: ({ running }) => countText(running) },
  { name: "Limit", kind: "num", cell: ({ maxConcurrency }) => countText(maxConcurrency) },
  { name: "Queued", kind: "num", cell: ({ queued }) => countText(queued) },
];

const DEQUEUE: TableColumn<RunRecord> = {
  name: "Action",
  cell: ({ runId, status }) => status === "queued" && <RunAction runId={runId} action="dequeue" />,
};

/** Says why a queued or scheduled run may never start. */
export function QueueNotice({ scheduled = false }: { scheduled?: boolean }): ReactNode {
  const { data } = useFetched<ServerInfo>("/info");
  const workers = useFetched<WorkerRecord[]>("/workers");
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
  const queues = useFetched<QueueView[]>("/queues", { everyMs: LIST_REFRESH_MS });
  const path = withQuery("/runs", {
    status: queue ? "queued,running" : "queued",
    queue,
    cursor,
    all: "true",
  });
  const runs = useFetched<RunRecord[]>(path, { everyMs: LIST_REFRESH_MS });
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
              <DataTable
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
