import { memo, type ReactNode, useState } from "react";
import { jsonToText } from "../../base/json.ts";
import type { CallItem, ConversationItem, TurnItem, Usage } from "../../history/rest-types.ts";
import { wholeItem } from "../data/client.ts";
import { useAction } from "../data/resource.tsx";
import { itemPath, runPath } from "../shell/paths.ts";
import { cost, duration, oneLine, tokenDetail, tokensOf } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Status } from "../ui/status.tsx";
import { Text, Value } from "../ui/text.tsx";
import { When } from "../ui/time.tsx";
import { wentWrong } from "./digest.ts";

interface ItemProps {
  readonly runId: string;
  readonly item: ConversationItem;
  readonly chosen: boolean;
}

export function titleOf(item: ConversationItem): string {
  if (item.kind === "turn") return `Turn ${item.number}`;
  if (item.kind === "call") return oneLine(item.tool, 80);
  return item.kind === "notice" ? "Notice" : item.role.replace(/^./, (first) => first.toUpperCase());
}

export const Item = memo(({ runId, item: given, chosen }: ItemProps): ReactNode => {
  const [uncut, setUncut] = useState<{ of: ConversationItem; item: ConversationItem }>();
  const { attempt, problem } = useAction();
  const item = uncut?.of === given ? uncut.item : given;
  const loadAll = async (): Promise<void> => setUncut({ of: given, item: await wholeItem(runId, given) });
  const kind = item.kind === "message" ? item.role : item.kind;
  return (
    <article className={`item item-${kind}`} aria-label={titleOf(item)} aria-current={chosen || undefined}>
      <header>
        <Link to={itemPath(runId, item.id)} data-row>
          {titleOf(item)}
        </Link>
        {item.kind === "call" && <Status status={item.status} />}
        {item.kind === "call" && item.childRunId && <Link to={runPath(item.childRunId)}>Open its run →</Link>}
        {item.kind === "turn" && <span className="faint clip">{item.model}</span>}
        <span className="measures">
          {"usage" in item && item.usage && <Spent usage={item.usage} />}
          {"durationMs" in item && item.durationMs !== null && <span>{duration(item.durationMs)}</span>}
          <When at={item.startedAt} />
        </span>
      </header>
      {item.kind === "call" ? (
        <Call call={item} />
      ) : item.kind === "turn" ? (
        <Turn turn={item} />
      ) : (
        <Text text={item.text} lines={kind === "system" ? 1 : undefined} />
      )}
      {item.cut && (
        <button type="button" className="more" onClick={() => attempt(loadAll)}>
          This is shortened. Load all of it
        </button>
      )}
      {problem}
    </article>
  );
});

function Spent({ usage }: { usage: Usage }): ReactNode {
  if (tokensOf(usage) === 0) return null;
  return (
    <>
      <span>{tokenDetail(usage)}</span>
      {usage.costUsd !== undefined && <b>{cost(usage)}</b>}
    </>
  );
}

function Turn({ turn: { thinking, text, stopReason } }: { turn: TurnItem }): ReactNode {
  return (
    <>
      {thinking && (
        <details className="thinking">
          <summary>Thinking</summary>
          <Text text={thinking} />
        </details>
      )}
      {text.trim() && <Text text={text} />}
      {stopReason === "max_tokens" && (
        <p className="status warn">The reply stopped at the limit on output tokens.</p>
      )}
    </>
  );
}

function Call({ call }: { call: CallItem }): ReactNode {
  const { decision, result } = call;
  return (
    <div className="parts">
      <h4>Arguments</h4>
      {jsonToText(call.arguments) === "{}" ? (
        <span className="faint">none</span>
      ) : (
        <Value value={call.arguments} />
      )}
      {decision && (
        <>
          <h4>{decision.approved ? "Approved" : "Rejected"}</h4>
          <Text text={decision.text || "by a person"} />
        </>
      )}
      {result !== null && (
        <>
          <h4>{wentWrong(call) ? "Error" : "Result"}</h4>
          <div className={wentWrong(call) ? "wrong" : undefined}>
            <Value value={result} />
          </div>
        </>
      )}
    </div>
  );
}
