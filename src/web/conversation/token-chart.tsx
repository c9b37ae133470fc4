import type { ReactNode } from "react";
import type { TurnItem } from "../../history/rest-types.ts";
import { itemPath } from "../shell/paths.ts";
import { compact, cost, tokenDetail, tokensOf } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";

const MOST_BARS = 100;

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
        <span>Tokens by turn, up to {compact(most)}</span>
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
