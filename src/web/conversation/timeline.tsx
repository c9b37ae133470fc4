import type { ReactNode } from "react";
import { tokensOf } from "../../base/format.ts";
import type { TurnItem, Usage } from "../../history/rest-types.ts";
import { NO_USAGE } from "../../llm/usage.ts";
import type { LiveRun } from "../data/live-run.ts";
import { itemPath, Link, stepPath } from "../shell/navigation.tsx";
import { compactText, cost, durationText, escapeName, NONE, shortLine, tokenDetail } from "../ui/format.ts";
import { Card, Empty } from "../ui/page.tsx";
import { type AnyStatus, Status, toneOf } from "../ui/status.tsx";
import { DataTable, usePaged, useSorted } from "../ui/table.tsx";
import { brief } from "../ui/text.tsx";
import { durationOf, useNow } from "../ui/time.tsx";
import { summarize } from "./summarize.ts";
import { titleOf } from "./view.tsx";

const MOST_BARS = 100;

interface Span {
  readonly kind: "step" | "turn" | "call";
  readonly name: string;
  readonly to: string;
  readonly start: number;
  readonly ms: number | null;
  readonly usage: Usage;
  readonly status?: AnyStatus;
  detail(): string;
}

export function TimelineTab(live: LiveRun): ReactNode {
  const spans = spansOf(live, useNow(live.run.status === "running"));
  const first = spans[0]?.start ?? 0;
  const whole = spans.reduce((most, { start, ms }) => Math.max(most, start + (ms ?? 0) - first), 1);
  const tokens = (count: number): string => (count === 0 ? NONE : compactText(count));
  const { rows, columns } = useSorted(spans, [
    {
      name: "At",
      kind: "num wide",
      cell: ({ start }) => <span className="faint">{durationText(start - first)}</span>,
    },
    {
      name: "What",
      kind: "fill",
      cell: ({ kind, name, to, status, detail }) => (
        <span className={`span-${kind}`}>
          {status && <Status status={status} bare />}
          <Link to={to} data-row>
            {escapeName(name)}
          </Link>
          <span className="faint">{detail()}</span>
        </span>
      ),
    },
    {
      name: `Over ${durationText(whole)}`,
      kind: "track wide",
      cell: ({ start, ms, status }) => (
        <span
          className={status ? toneOf(status) : "model"}
          style={{ marginLeft: `${(99 * (start - first)) / whole}%`, width: `${(99 * (ms ?? 0)) / whole}%` }}
        />
      ),
    },
    { name: "Time", kind: "num", cell: ({ ms }) => durationText(ms), size: ({ ms }) => ms ?? 0 },
    {
      name: "In",
      kind: "num",
      cell: ({ usage }) => tokens(usage.inputTokens),
      size: ({ usage }) => usage.inputTokens,
    },
    {
      name: "Out",
      kind: "num wide",
      cell: ({ usage }) => tokens(usage.outputTokens),
      size: ({ usage }) => usage.outputTokens,
    },
    { name: "Cost", kind: "num", cell: ({ usage }) => cost(usage), size: ({ usage }) => usage.costUsd ?? 0 },
  ]);
  const { shown, pager } = usePaged(rows);
  if (spans.length === 0) return <Empty title="Nothing has started yet" />;
  const { turns } = summarize(live.conversations);
  return (
    <>
      <Card
        title="Turns, calls and steps"
        aside={<span className="faint">Choose a column to put the largest first</span>}
      >
        <TokenChart runId={live.run.runId} turns={turns} />
        <DataTable label="Timeline" columns={columns} rows={shown} keyOf={({ to }) => to} />
      </Card>
      {pager}
    </>
  );
}

function spansOf({ run, conversations }: LiveRun, now: number): Span[] {
  const { turns, calls } = summarize(conversations);
  const timed = (
    startedAt: string,
    ms: number | null,
    status?: AnyStatus,
  ): Pick<Span, "start" | "ms" | "status"> => {
    const start = Date.parse(startedAt);
    return { start, ms: status === "running" ? now - start : ms, status };
  };
  // A step that talks is its turns and calls, whose tokens it would count twice.
  const talking = new Set(conversations.map(({ step }) => step));
  const steps = [...run.steps, ...run.handlers].flatMap((step): Span[] => {
    const { name, startedAt, status, usage, error } = step;
    if (startedAt === null || talking.has(name)) return [];
    const detail = (): string => shortLine(error ?? "");
    return [
      {
        kind: "step",
        name,
        to: stepPath(run.runId, name),
        usage,
        detail,
        ...timed(startedAt, durationOf(step), status),
      },
    ];
  });
  const items = [...turns, ...calls].map(
    (item): Span => ({
      kind: item.kind,
      name: titleOf(item),
      to: itemPath(run.runId, item.id),
      usage: item.usage ?? NO_USAGE,
      detail: () => (item.kind === "call" ? brief(item.arguments) : shortLine(item.text)),
      ...timed(item.startedAt, item.durationMs, item.kind === "call" ? item.status : undefined),
    }),
  );
  const order = new Map([...turns, ...calls].map(({ id }, index) => [items[index], id]));
  return [...steps, ...items].sort((a, b) => a.start - b.start || (order.get(a) ?? 0) - (order.get(b) ?? 0));
}

/** Tokens by turn, which shows a prompt growing. In a long conversation each bar is the largest of its stretch. */
export function TokenChart({ runId, turns }: { runId: string; turns: readonly TurnItem[] }): ReactNode {
  const stretch = Math.ceil(turns.length / MOST_BARS);
  const bars: TurnItem[] = [];
  for (const [index, turn] of turns.entries()) {
    const bar = Math.floor(index / stretch);
    if (tokensOf(turn.usage) >= tokensOf((bars[bar] ?? turn).usage)) bars[bar] = turn;
  }
  const most = Math.max(...bars.map(({ usage }) => tokensOf(usage)));
  if (turns.length < 2 || most === 0) return null;
  const part = (kind: string, tokens: number): ReactNode => (
    <span className={kind} style={{ height: `${(100 * tokens) / most}%` }} />
  );
  return (
    <figure className="chart">
      <figcaption>
        <span>Tokens by turn, up to {compactText(most)}</span>
        <span className="legend cached">cached</span>
        <span className="legend input">input</span>
        <span className="legend output">output</span>
      </figcaption>
      <div>
        {bars.map(({ id, number, usage }) => (
          <Link
            key={id}
            to={itemPath(runId, id)}
            tabIndex={-1}
            title={`Turn ${number}: ${tokenDetail(usage)}, ${cost(usage)}`}
          >
            {part("output", usage.outputTokens)}
            {part("input", usage.inputTokens - usage.cacheReadTokens)}
            {part("cached", usage.cacheReadTokens)}
          </Link>
        ))}
      </div>
    </figure>
  );
}
