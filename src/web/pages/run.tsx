import type { ReactNode } from "react";
import { tokensOf } from "../../base/format.ts";
import type { RunDetail, RunRecord, RunSource, Unmatched } from "../../history/rest-types.ts";
import { runKind } from "../../store/run-kinds.ts";
import { labelText } from "../../store/selector.ts";
import { summarize, wentWrong } from "../conversation/summarize.ts";
import { TimelineTab } from "../conversation/timeline.tsx";
import { ConversationTab } from "../conversation/view.tsx";
import { runApi } from "../data/client.ts";
import { LIST_REFRESH_MS, Loaded, useFetched } from "../data/fetched.tsx";
import { type LiveRun, useLiveRun } from "../data/live-run.ts";
import { RunAction } from "../run/actions.tsx";
import { LogsTab } from "../run/logs.tsx";
import { OutputsTab } from "../run/outputs.tsx";
import { OverviewTab } from "../run/overview.tsx";
import { RunTable } from "../run/run-table.tsx";
import { WaitingCard } from "../run/waiting.tsx";
import { callPath, dagPath, Link, runPath, stepPath, useQuery, withQuery } from "../shell/navigation.tsx";
import { cost, countOfText, countText, escapeName, shortLine, tokenDetail, tokens } from "../ui/format.ts";
import { Card, Empty, Figure, Page, Problem, Tabs } from "../ui/page.tsx";
import { Status } from "../ui/status.tsx";
import { CursorPager } from "../ui/table.tsx";
import { Text, YamlSource } from "../ui/text.tsx";
import { Elapsed, When } from "../ui/time.tsx";
import { QueueNotice } from "./queues.tsx";

interface RunTab {
  readonly path: string;
  readonly name: string;
  readonly View: (live: LiveRun) => ReactNode;
  count?(live: LiveRun): number;
  /** It is left out of the bar when it has nothing to show. */
  has?(live: LiveRun): boolean;
}

const childCount = ({ run }: LiveRun): number =>
  [...run.steps, ...run.handlers].reduce((sum, step) => sum + step.childRunIds.length, 0);

const TABS: readonly RunTab[] = [
  { path: "", name: "Overview", View: OverviewTab },
  {
    path: "conversation",
    name: "Conversation",
    View: ConversationTab,
    has: (live) => live.conversations.length > 0,
  },
  { path: "timeline", name: "Timeline", View: TimelineTab },
  { path: "logs", name: "Logs", View: LogsTab },
  { path: "outputs", name: "Outputs", View: OutputsTab, count: ({ run }) => Object.keys(run.outputs).length },
  {
    path: "children",
    name: "Child runs",
    View: ChildrenTab,
    count: childCount,
    has: (live) => childCount(live) > 0,
  },
  { path: "source", name: "Source", View: SourceTab, has: ({ run }) => run.trigger !== "chat" },
];

const LISTS = {
  runs: ["/runs", "Runs"],
  chats: ["/chats", "Chats"],
  calls: ["/mcp-calls", "MCP calls"],
} as const;

const MOST_QUESTIONS = 10;

export function RunDetailPage({ runId, tab }: { runId: string; tab: string }): ReactNode {
  const held = useLiveRun(runId);
  const live = held.data;
  if (!live)
    return (
      <Page title="Run" above={<Link to="/runs">Runs</Link>}>
        <Loaded from={held}>{() => null}</Loaded>
      </Page>
    );
  const { run } = live;
  const View = TABS.find(({ path }) => path === tab)?.View;
  const tabs = TABS.filter(({ path, has }) => path === tab || (has?.(live) ?? true)).map(
    ({ path, name, count }) => ({
      name,
      to: runPath(runId, path),
      current: path === tab,
      count: count?.(live),
    }),
  );
  const beside = (
    <>
      <span role="status" aria-label="Run status">
        <Status status={run.status} />
      </span>
      <code className="faint">{runId}</code>
      {run.labels.map((label) => (
        <Link key={label} to={withQuery("/runs", { label })} className="badge">
          {label}
        </Link>
      ))}
    </>
  );
  return (
    <Page title={run.dag} above={<Lineage run={run} />} beside={beside} actions={<Actions run={run} />}>
      <Facts {...live} />
      {run.error && (
        <Problem>
          <Text text={run.error} />
        </Problem>
      )}
      {run.warnings.length > 0 && (
        <div className="notice warn">
          <Text text={run.warnings.join("\n")} />
        </div>
      )}
      <WorkerNotices run={run} />
      {run.status === "queued" && run.workerSelector === null && <QueueNotice />}
      {run.waitingFor.slice(0, MOST_QUESTIONS).map((waiting) => (
        <WaitingCard key={JSON.stringify(waiting)} waiting={waiting} />
      ))}
      {run.waitingFor.length > MOST_QUESTIONS && (
        <p>{countText(run.waitingFor.length - MOST_QUESTIONS)} more wait after these.</p>
      )}
      <Tabs label="Views of the run" tabs={tabs} />
      {View ? <View {...live} /> : <Empty title="A run has no such view">Choose one above.</Empty>}
    </Page>
  );
}

/** Each run above is a link to the very call or step that started the next one down. */
function Lineage({ run: { ancestors, runId, trigger } }: { run: RunDetail }): ReactNode {
  const [list, name] = LISTS[runKind(trigger).listedUnder];
  return (
    <>
      <Link to={list}>{name}</Link>
      {ancestors.map((above, index) => {
        const childRunId = ancestors[index + 1]?.runId ?? runId;
        const address = above.step === null ? runPath(above.runId) : stepPath(above.runId, above.step);
        return (
          <Link key={above.runId} to={above.callId === null ? address : callPath({ ...above, childRunId })}>
            {escapeName([above.dag, above.step, above.callId && "the call"].filter(Boolean).join(" · "))}
          </Link>
        );
      })}
    </>
  );
}

function Actions({ run: { runId, dagName, actions } }: { run: RunDetail }): ReactNode {
  return (
    <>
      {dagName !== null && (
        <Link to={dagPath(dagName)} className="button">
          Open the DAG
        </Link>
      )}
      <Link to={withQuery("/compare", { a: runId })} className="button">
        Compare
      </Link>
      {actions.map((action) => (
        <RunAction key={action} runId={runId} action={action} />
      ))}
    </>
  );
}

function Facts({ run, conversations }: LiveRun): ReactNode {
  const { turns, calls } = summarize(conversations);
  const wrong = calls.filter(wentWrong).length;
  const done = run.steps.filter(({ status }) => status === "succeeded").length;
  const origin = [`trigger: ${run.trigger}`, run.queue && run.queue !== run.dag && `queue: ${run.queue}`];
  return (
    <dl className="facts">
      <Figure name="Started" note={origin.filter(Boolean).join(" · ")}>
        <When at={run.startedAt} />
      </Figure>
      <Figure name="Time" note={`${countText(done)} of ${countOfText(run.steps.length, "step")} succeeded`}>
        <Elapsed of={run} />
      </Figure>
      {run.worker !== null && (
        <Figure name="Worker" note={run.workerSelector && shortLine(labelText(run.workerSelector), 60)}>
          <Link to="/workers">{shortLine(run.worker, 40)}</Link>
        </Figure>
      )}
      {calls.length > 0 && (
        <Figure
          name="Tool calls"
          note={
            wrong > 0 && (
              <Link to={runPath(run.runId, "conversation", { failed: "true" })}>
                {countText(wrong)} went wrong
              </Link>
            )
          }
        >
          {countText(calls.length)}
        </Figure>
      )}
      {tokensOf(run.usage) > 0 && (
        <>
          <Figure name="Tokens" note={tokenDetail(run.usage)}>
            {tokens(run.usage)}
          </Figure>
          <Figure
            name="Cost"
            note={
              run.usage.costUsd === undefined
                ? "no known price"
                : turns.length > 0 && countOfText(turns.length, "model turn")
            }
          >
            {cost(run.usage)}
          </Figure>
        </>
      )}
    </dl>
  );
}

function SourceTab({ run }: LiveRun): ReactNode {
  const source = useFetched<RunSource>(runApi(run.runId, "/source"));
  return (
    <Loaded from={source}>
      {({ file, text }) => (
        <Card title="The DAG as this run used it" aside={<code className="faint clip">{file}</code>}>
          <YamlSource text={text} />
        </Card>
      )}
    </Loaded>
  );
}

function ChildrenTab({ run }: LiveRun): ReactNode {
  const path = withQuery(runApi(run.runId, "/children"), { cursor: useQuery().cursor });
  const everyMs = run.status === "running" ? LIST_REFRESH_MS : undefined;
  const children = useFetched<RunRecord[]>(path, { everyMs, version: run.status });
  return (
    <Loaded from={children}>
      {(runs) =>
        runs.length === 0 ? (
          <Empty title="No child runs">
            Each call of a DAG as a tool, and each DAG that a step runs, is listed here.
          </Empty>
        ) : (
          <>
            <RunTable runs={runs} />
            <CursorPager next={children.next} />
          </>
        )
      }
    </Loaded>
  );
}

/** What a run waits for in vain, and which workers it has lost. */
function WorkerNotices({ run: { runId, unmatched, orphaned, takeovers } }: { run: RunDetail }): ReactNode {
  const labelsOf = ({ workerSelector }: Unmatched): string => shortLine(labelText(workerSelector));
  return (
    <>
      {[...new Set(unmatched.map(labelsOf))].map((labels) => {
        const [first, ...others] = unmatched.filter((each) => labelsOf(each) === labels);
        return (
          <div key={labels} className="notice warn">
            <WaitingRuns own={runId} first={first?.runId} others={others.length} /> for a worker, and{" "}
            {labels ? `no worker matches ${labels}` : "none is running"}. Start one with{" "}
            <code>dagwright worker{labels && ` --labels ${labels}`}</code>, or{" "}
            <Link to="/workers">see the workers</Link>.
          </div>
        );
      })}
      {[...new Set(orphaned.map(({ worker }) => worker))].map((worker) => {
        const [first, ...others] = orphaned.filter((each) => each.worker === worker);
        return (
          <div key={worker} className="notice warn">
            <WaitingRuns own={runId} first={first?.runId} others={others.length} /> for a matching worker with
            a free slot, since worker <b>{shortLine(worker)}</b> was lost.
          </div>
        );
      })}
      {takeovers.map(({ from, to, at }) => (
        <div key={at} className="notice">
          Worker <b>{shortLine(from)}</b> was lost, and <b>{shortLine(to)}</b> took the run over:{" "}
          <When at={at} />.
        </div>
      ))}
    </>
  );
}

function WaitingRuns({
  own,
  first = "",
  others,
}: {
  own: string;
  first?: string;
  others: number;
}): ReactNode {
  return (
    <>
      {first === own ? "This run" : <Link to={runPath(first)}>A child run</Link>}
      {others > 0 ? ` and ${countText(others)} more wait` : " waits"}
    </>
  );
}
