import type { ReactNode } from "react";
import type { CallItem, Usage } from "../../history/rest-types.ts";
import { type Digest, groupBy, totalUsage, wentWrong } from "../conversation/digest.ts";
import { TokenChart } from "../conversation/token-chart.tsx";
import type { LiveRun } from "../data/live-run.ts";
import { withQuery } from "../shell/location.ts";
import { itemPath, runPath, stepPath } from "../shell/paths.ts";
import { cost, count, duration, NONE, oneLine, plural, tokens, tokensOf } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Card, Meter } from "../ui/page.tsx";
import { Table } from "../ui/table.tsx";
import { CostReasons } from "./cost-reasons.tsx";

const MOST_ROWS = 8;

export function WhatItDid({ runId, digest }: { runId: string; digest: Digest }): ReactNode {
  const { request, answer, calls } = digest;
  const tools = groupBy(calls, ({ tool }) => tool).sort(([, a], [, b]) => b.length - a.length);
  const quote = (name: string, id: number, text: string): ReactNode => (
    <>
      <h3>
        <Link to={itemPath(runId, id)}>{name}</Link>
      </h3>
      <p className="text">{oneLine(text, 400)}</p>
    </>
  );
  const failures = (made: readonly CallItem[]): ReactNode => {
    const wrong = made.filter(wentWrong);
    return wrong[0] ? (
      <Link to={itemPath(runId, wrong[0].id)} className="status bad" title={oneLine(wrong[0].result ?? "")}>
        {wrong.length}{" "}
        {wrong.every(({ status }) => status === wrong[0]?.status) ? wrong[0].status : "went wrong"}
      </Link>
    ) : (
      NONE
    );
  };
  return (
    <Card title="What it did" aside={<Link to={runPath(runId, "conversation")}>Read the conversation</Link>}>
      {(request || answer) && (
        <div className="body parts">
          {request?.kind === "message" && quote("Asked", request.id, request.text)}
          {answer && quote("Last said", answer.id, answer.text)}
        </div>
      )}
      {tools.length > 0 && (
        <Table
          label="Tools called"
          rows={tools.slice(0, MOST_ROWS)}
          keyOf={([tool]) => tool}
          columns={[
            {
              name: tools.length > MOST_ROWS ? `Top ${MOST_ROWS} of ${tools.length} tools` : "Tool",
              kind: "fill",
              cell: ([tool]) => (
                <Link to={withQuery("/calls", { runId, tool })} data-row>
                  {oneLine(tool)}
                </Link>
              ),
            },
            { name: "Calls", kind: "num", cell: ([, made]) => count(made.length) },
            { name: "Errors", kind: "num", cell: ([, made]) => failures(made) },
            {
              name: "Time",
              kind: "num",
              cell: ([, made]) => duration(made.reduce((sum, call) => sum + (call.durationMs ?? 0), 0)),
            },
          ]}
        />
      )}
    </Card>
  );
}

interface Spender {
  readonly name: string;
  readonly note: string;
  readonly to: string;
  readonly usage: Usage;
}

/** The run's own turns by model, its tools' runs by tool, and other steps' child runs. Each token is in one of them. */
function spendersOf({ run, conversations }: LiveRun, { turns, calls }: Digest): Spender[] {
  const { runId } = run;
  const talking = new Set(conversations.map(({ step }) => step));
  const sort = run.usage.costUsd ? "cost" : "in";
  // The steps of an agent DAG are its tools, so their calls have counted them.
  const counted = new Set([...talking, ...calls.filter(({ usage }) => usage).map(({ tool }) => tool)]);
  return [
    ...groupBy(turns, ({ model }) => model).map(([name, own]) => ({
      name,
      note: plural(own.length, "turn"),
      to: runPath(runId, "timeline", { sort }),
      usage: totalUsage(own),
    })),
    ...groupBy(calls, ({ tool }) => tool).map(([tool, made]) => ({
      name: tool,
      note: `inside ${plural(made.length, "call")}`,
      to: withQuery("/calls", { runId, tool }),
      usage: totalUsage(made),
    })),
    ...[...run.steps, ...run.handlers]
      .filter(({ name }) => !counted.has(name))
      .map(({ name, usage }) => ({ name, note: "its child runs", to: stepPath(runId, name), usage })),
  ].filter(({ usage }) => tokensOf(usage) > 0);
}

export function WhatItCost({ live, digest }: { live: LiveRun; digest: Digest }): ReactNode {
  const { runId, usage } = live.run;
  const weight = (of: Usage): number => (usage.costUsd ? (of.costUsd ?? 0) : tokensOf(of));
  const spenders = spendersOf(live, digest).sort((a, b) => weight(b.usage) - weight(a.usage));
  return (
    <Card title="Where the cost went" aside={<Link to={runPath(runId, "timeline")}>See the timeline</Link>}>
      <TokenChart runId={runId} turns={digest.turns} />
      <Table
        label="Cost"
        rows={spenders.slice(0, MOST_ROWS)}
        keyOf={({ name, note }) => `${name} ${note}`}
        columns={[
          {
            name: spenders.length > MOST_ROWS ? `Top ${MOST_ROWS} of ${spenders.length}` : "Spent by",
            kind: "fill",
            cell: ({ name, note, to }) => (
              <>
                <Link to={to} data-row>
                  {oneLine(name)}
                </Link>
                <span className="faint">{note}</span>
              </>
            ),
          },
          { name: "Share", kind: "wide", cell: (row) => <Meter share={weight(row.usage) / weight(usage)} /> },
          { name: "Tokens", kind: "num", cell: (row) => tokens(row.usage) },
          { name: "Cost", kind: "num", cell: (row) => cost(row.usage) },
        ]}
      />
      <CostReasons runId={runId} usage={usage} digest={digest} />
    </Card>
  );
}
