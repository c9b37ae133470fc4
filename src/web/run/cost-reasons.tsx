import type { ReactNode } from "react";
import { percent } from "../../base/number-text.ts";
import type { Usage } from "../../history/rest-types.ts";
import type { Digest } from "../conversation/digest.ts";
import { itemPath } from "../shell/paths.ts";
import { compact, oneLine, tokensOf } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";

interface ReasonProps {
  readonly runId: string;
  readonly digest: Digest;
}

/** The usual causes of a large bill: a prompt that grows, is sent again each turn, and is not cached. */
export function CostReasons({ usage, ...rest }: ReasonProps & { usage: Usage }): ReactNode {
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

function Growth({ runId, digest: { turns, calls } }: ReasonProps): ReactNode {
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
        The prompt grew steadily, by about {compact(Math.round(mean))} tokens a turn, and each turn sends all
        of it.
      </li>
    );
  const causes = calls.filter(({ turn }) => turn === largest.before.id);
  return (
    <li>
      The prompt grew most at <Link to={itemPath(runId, largest.turn.id)}>turn {largest.turn.number}</Link>,
      by {compact(largest.by)} tokens
      {causes[0] && (
        <>
          , after{" "}
          <Link to={itemPath(runId, causes[0].id)}>
            {causes.length === 1 ? oneLine(causes[0].tool, 80) : `${causes.length} calls`}
          </Link>
        </>
      )}
      .
    </li>
  );
}
