import type { ReactNode } from "react";
import type { RunRecord } from "../../history/rest-types.ts";
import { Link, runPath } from "../shell/navigation.tsx";
import { cost, shortLine, tokenDetail, tokens } from "../ui/format.ts";
import { ShareBar } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { DataTable, type TableColumn } from "../ui/table.tsx";
import { brief } from "../ui/text.tsx";
import { Elapsed, When } from "../ui/time.tsx";

interface RunTableProps {
  readonly runs: readonly RunRecord[];
  readonly first?: TableColumn<RunRecord>;
  readonly last?: TableColumn<RunRecord>;
  linkOf?(run: RunRecord): string;
  /** Said of a run that has no error. */
  about?(run: RunRecord): ReactNode;
}

/** A made id starts with the time, so its end tells runs apart. */
export function shortId(runId: string): string {
  return runId.length > 20 ? `…${runId.slice(-8)}` : runId;
}

export function RunTable({
  runs,
  first,
  last,
  about = ({ params }) => brief(params),
  linkOf = ({ runId }) => runPath(runId),
}: RunTableProps): ReactNode {
  const dearest = Math.max(0, ...runs.map(({ usage }) => usage.costUsd ?? 0));
  const columns: (TableColumn<RunRecord> | undefined)[] = [
    first,
    { name: "Status", kind: "state", cell: ({ status }) => <Status status={status} /> },
    {
      name: "Run",
      kind: "fill",
      cell: (run) => (
        <>
          <Link to={linkOf(run)} data-row>
            {run.dag}
          </Link>
          <code className="faint wide">{shortId(run.runId)}</code>
          <span className="faint wide">{run.error ? shortLine(run.error) : about(run)}</span>
        </>
      ),
    },
    { name: "Trigger", kind: "wide", cell: ({ trigger }) => <span className="faint">{trigger}</span> },
    { name: "Started", cell: ({ startedAt }) => <When at={startedAt} /> },
    { name: "Time", kind: "num wide", cell: (run) => <Elapsed of={run} /> },
    {
      name: "Tokens",
      kind: "num wide",
      cell: ({ usage }) => <span title={tokenDetail(usage)}>{tokens(usage)}</span>,
    },
    {
      name: "Cost",
      kind: "num",
      cell: ({ usage }) => (
        <>
          {usage.costUsd ? <ShareBar share={usage.costUsd / dearest} tone="wide" /> : null}
          {cost(usage)}
        </>
      ),
    },
    last,
  ];
  return (
    <DataTable
      label="Runs"
      columns={columns.flatMap((column) => column ?? [])}
      rows={runs}
      keyOf={({ runId }) => runId}
    />
  );
}
