import type { ReactNode } from "react";
import { tokensOf } from "../../base/format.ts";
import type { LogChunk, RunDetail, StepRecord } from "../../history/rest-types.ts";
import { summarize } from "../conversation/summarize.ts";
import { useFetched } from "../data/fetched.tsx";
import type { LiveRun } from "../data/live-run.ts";
import { StepGraph } from "../graph/graph.tsx";
import { LogText } from "../log/viewer.tsx";
import { logApi } from "../log/window.ts";
import { Link, runPath, stepPath } from "../shell/navigation.tsx";
import { cost, countOfText, escapeName, NONE, shortLine, tokens } from "../ui/format.ts";
import { Card } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { DataTable, usePaged, useSorted } from "../ui/table.tsx";
import { Pairs } from "../ui/text.tsx";
import { durationOf, Elapsed } from "../ui/time.tsx";
import { ActivityCard, CostCard } from "./summary.tsx";

const STDERR_TAIL_BYTES = 2000;

export function OverviewTab(live: LiveRun): ReactNode {
  const { run, conversations } = live;
  const summary = summarize(conversations);
  const failed = run.steps.find(({ status }) => status === "failed");
  const params = Object.entries(run.params);
  return (
    <>
      {failed && <Stderr key={failed.name} runId={run.runId} step={failed} />}
      <div className="columns">
        {conversations.length > 0 && <ActivityCard runId={run.runId} summary={summary} />}
        {tokensOf(run.usage) > 0 && <CostCard live={live} summary={summary} />}
      </div>
      <StepGraph outline={run.graph} run={run} />
      <Steps run={run} />
      {params.length > 0 && (
        <Card title="Parameters">
          <div className="body">
            <Pairs pairs={params} />
          </div>
        </Card>
      )}
    </>
  );
}

function Stderr({ runId, step: { name, finishedAt } }: { runId: string; step: StepRecord }): ReactNode {
  const log = { step: name, stream: "stderr" };
  const { data } = useFetched<LogChunk>(logApi({ runId, ...log }, "", -STDERR_TAIL_BYTES), {
    version: finishedAt,
  });
  if (!data?.size) return null;
  return (
    <Card
      title={`The end of stderr from ${escapeName(name)}`}
      aside={<Link to={runPath(runId, "logs", log)}>Open the whole log</Link>}
    >
      <div className="tail">
        <LogText chunk={data} following />
      </div>
    </Card>
  );
}

function Steps({ run }: { run: RunDetail }): ReactNode {
  const { rows, columns } = useSorted(
    [...run.steps, ...run.handlers],
    [
      { name: "Status", kind: "state", cell: ({ status }) => <Status status={status} /> },
      {
        name: "Step",
        kind: "fill",
        cell: ({ name, error, attempts, childRunIds }) => (
          <>
            <Link to={stepPath(run.runId, name)} data-row>
              {escapeName(name)}
            </Link>
            {attempts > 1 && <span className="badge">{attempts} attempts</span>}
            {childRunIds.length > 0 && (
              <span className="badge">{countOfText(childRunIds.length, "child run")}</span>
            )}
            <span className="faint">{shortLine(error ?? "")}</span>
          </>
        ),
      },
      { name: "Exit", kind: "num wide", cell: ({ exitCode }) => exitCode ?? NONE },
      {
        name: "Time",
        kind: "num",
        cell: (step) => <Elapsed of={step} />,
        size: (step) => durationOf(step) ?? 0,
      },
      {
        name: "Tokens",
        kind: "num wide",
        cell: ({ usage }) => tokens(usage),
        size: ({ usage }) => tokensOf(usage),
      },
      {
        name: "Cost",
        kind: "num",
        cell: ({ usage }) => cost(usage),
        size: ({ usage }) => usage.costUsd ?? 0,
      },
    ],
  );
  const { shown, pager } = usePaged(rows);
  return (
    <>
      <DataTable label="Steps" columns={columns} rows={shown} keyOf={({ name }) => name} />
      {pager}
    </>
  );
}
