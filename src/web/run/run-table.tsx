import type { ReactNode } from "react";
import type { RunRecord } from "../../history/rest-types.ts";
import { runPath } from "../shell/paths.ts";
import { cost, oneLine, tokenDetail, tokens } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Meter } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { brief } from "../ui/text.tsx";
import { Elapsed, When } from "../ui/time.tsx";

interface RunTableProps {
  readonly runs: readonly RunRecord[];
  readonly first?: Column<RunRecord>;
  readonly last?: Column<RunRecord>;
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
  const columns: (Column<RunRecord> | undefined)[] = [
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
          <span className="faint wide">{run.error ? oneLine(run.error) : about(run)}</span>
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
          {usage.costUsd ? <Meter share={usage.costUsd / dearest} tone="wide" /> : null}
          {cost(usage)}
        </>
      ),
    },
    last,
  ];
  return (
    <Table
      label="Runs"
      columns={columns.flatMap((column) => column ?? [])}
      rows={runs}
      keyOf={({ runId }) => runId}
    />
  );
}
