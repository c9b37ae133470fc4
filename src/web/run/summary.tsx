import type { ReactNode } from "react";
import { percent, tokensOf } from "../../base/format.ts";
import type { CallItem, Usage } from "../../history/rest-types.ts";
import { type ConversationSummary, groupBy, totalUsage, wentWrong } from "../conversation/summarize.ts";
import { TokenChart } from "../conversation/timeline.tsx";
import type { LiveRun } from "../data/live-run.ts";
import { itemPath, Link, runPath, stepPath, withQuery } from "../shell/navigation.tsx";
import {
  compactText,
  cost,
  countOfText,
  countText,
  durationText,
  NONE,
  shortLine,
  tokens,
} from "../ui/format.ts";
import { Card, ShareBar } from "../ui/page.tsx";
import { DataTable } from "../ui/table.tsx";

const MOST_ROWS = 8;

interface Spender {
  readonly name: string;
  readonly note: string;
  readonly to: string;
  readonly usage: Usage;
}

export function ActivityCard({ runId, summary }: { runId: string; summary: ConversationSummary }): ReactNode {
  const { request, answer, calls } = summary;
  const tools = groupBy(calls, ({ tool }) => tool).sort(([, a], [, b]) => b.length - a.length);
  const quote = (name: string, id: number, text: string): ReactNode => (
    <>
      <h3>
        <Link to={itemPath(runId, id)}>{name}</Link>
      </h3>
      <p className="text">{shortLine(text, 400)}</p>
    </>
  );
  const failures = (made: readonly CallItem[]): ReactNode => {
    const wrong = made.filter(wentWrong);
    return wrong[0] ? (
      <Link to={itemPath(runId, wrong[0].id)} className="status bad" title={shortLine(wrong[0].result ?? "")}>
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
        <DataTable
          label="Tools called"
          rows={tools.slice(0, MOST_ROWS)}
          keyOf={([tool]) => tool}
          columns={[
            {
              name: tools.length > MOST_ROWS ? `Top ${MOST_ROWS} of ${tools.length} tools` : "Tool",
              kind: "fill",
              cell: ([tool]) => (
                <Link to={withQuery("/calls", { runId, tool })} data-row>
                  {shortLine(tool)}
                </Link>
              ),
            },
            { name: "Calls", kind: "num", cell: ([, made]) => countText(made.length) },
            { name: "Errors", kind: "num", cell: ([, made]) => failures(made) },
            {
              name: "Time",
              kind: "num",
              cell: ([, made]) => durationText(made.reduce((sum, call) => sum + (call.durationMs ?? 0), 0)),
            },
          ]}
        />
      )}
    </Card>
  );
}

/** The run's own turns by model, its tools' runs by tool, and other steps' child runs. Each token is in one of them. */
function spendersOf({ run, conversations }: LiveRun, { turns, calls }: ConversationSummary): Spender[] {
  const { runId } = run;
  const talking = new Set(conversations.map(({ step }) => step));
  const sort = run.usage.costUsd ? "cost" : "in";
  // The steps of an agent DAG are its tools, so their calls have counted them.
  const counted = new Set([...talking, ...calls.filter(({ usage }) => usage).map(({ tool }) => tool)]);
  return [
    ...groupBy(turns, ({ model }) => model).map(([name, own]) => ({
      name,
      note: countOfText(own.length, "turn"),
      to: runPath(runId, "timeline", { sort }),
      usage: totalUsage(own),
    })),
    ...groupBy(calls, ({ tool }) => tool).map(([tool, made]) => ({
      name: tool,
      note: `inside ${countOfText(made.length, "call")}`,
      to: withQuery("/calls", { runId, tool }),
      usage: totalUsage(made),
    })),
    ...[...run.steps, ...run.handlers]
      .filter(({ name }) => !counted.has(name))
      .map(({ name, usage }) => ({ name, note: "its child runs", to: stepPath(runId, name), usage })),
  ].filter(({ usage }) => tokensOf(usage) > 0);
}

export function CostCard({ live, summary }: { live: LiveRun; summary: ConversationSummary }): ReactNode {
  const { runId, usage } = live.run;
  const weight = (of: Usage): number => (usage.costUsd ? (of.costUsd ?? 0) : tokensOf(of));
  const spenders = spendersOf(live, summary).sort((a, b) => weight(b.usage) - weight(a.usage));
  return (
    <Card title="Where the cost went" aside={<Link to={runPath(runId, "timeline")}>See the timeline</Link>}>
      <TokenChart runId={runId} turns={summary.turns} />
      <DataTable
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
                  {shortLine(name)}
                </Link>
                <span className="faint">{note}</span>
              </>
            ),
          },
          {
            name: "Share",
            kind: "wide",
            cell: (row) => <ShareBar share={weight(row.usage) / weight(usage)} />,
          },
          { name: "Tokens", kind: "num", cell: (row) => tokens(row.usage) },
          { name: "Cost", kind: "num", cell: (row) => cost(row.usage) },
        ]}
      />
      <CostReasons runId={runId} usage={usage} summary={summary} />
    </Card>
  );
}

interface ReasonProps {
  readonly runId: string;
  readonly summary: ConversationSummary;
}

/** The usual causes of a large bill: a prompt that grows, is sent again each turn, and is not cached. */
function CostReasons({ usage, ...rest }: ReasonProps & { usage: Usage }): ReactNode {
  const cached = usage.cacheReadTokens > 0 ? percent(usage.cacheReadTokens / usage.inputTokens) : "none";
  return (
    <ul className="body reasons">
      <Growth {...rest} />
      <li>
        Input is {percent(usage.inputTokens / tokensOf(usage))} of the tokens, and {cached} of it was cached.
      </li>
      {(usage.unpriced || usage.costUsd === undefined) && (
        <li>Tokens with no known price are not in the cost.</li>
      )}
    </ul>
  );
}

function Growth({ runId, summary: { turns, calls } }: ReasonProps): ReactNode {
  const rises = turns.flatMap((turn, index) => {
    const before = turns[index - 1];
    const by = before?.number === turn.number - 1 ? turn.usage.inputTokens - before.usage.inputTokens : 0;
    return before && by > 0 ? [{ turn, before, by }] : [];
  });
  const [largest] = rises.toSorted((a, b) => b.by - a.by);
  if (!largest) return null;
  const mean = rises.reduce((sum, { by }) => sum + by, 0) / rises.length;
  if (rises.length > 2 && largest.by < 2 * mean)
    return (
      <li>
        The prompt grew steadily, by about {compactText(Math.round(mean))} tokens a turn, and each turn sends
        all of it.
      </li>
    );
  const causes = calls.filter(({ turn }) => turn === largest.before.id);
  return (
    <li>
      The prompt grew most at <Link to={itemPath(runId, largest.turn.id)}>turn {largest.turn.number}</Link>,
      by {compactText(largest.by)} tokens
      {causes[0] && (
        <>
          , after{" "}
          <Link to={itemPath(runId, causes[0].id)}>
            {causes.length === 1 ? shortLine(causes[0].tool, 80) : `${causes.length} calls`}
          </Link>
        </>
      )}
      .
    </li>
  );
}
