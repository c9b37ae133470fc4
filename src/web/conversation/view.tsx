import { type ReactNode, useEffect, useLayoutEffect, useRef, useState } from "react";
import type { ConversationItem, ConversationView } from "../../history/rest-types.ts";
import { runApi } from "../data/client.ts";
import type { LiveRun } from "../data/live-run.ts";
import { useResource } from "../data/resource.tsx";
import { useQuery, withQuery } from "../shell/location.ts";
import { stepPath } from "../shell/paths.ts";
import { Filters, FlagFilter, TextFilter, useFilters } from "../ui/filters.tsx";
import { cost, spelled, tokenDetail, tokensOf } from "../ui/format.ts";
import { Link } from "../ui/link.tsx";
import { Empty, Problem } from "../ui/page.tsx";
import { usePaged } from "../ui/paging.tsx";
import { Status } from "../ui/status.tsx";
import { wentWrong } from "./digest.ts";
import { Item } from "./item.tsx";
import { ToolDefinitions } from "./tool-definitions.tsx";

export function ConversationTab({ run, conversations }: LiveRun): ReactNode {
  const filters = useFilters(["text", "failed"]);
  const chosen = chosenIn(conversations, useQuery());
  const [wasLive] = useState(run.status === "running");
  // The server searches, since only the ends of a long item are here.
  const found = useResource<number[]>(
    filters.text ? withQuery(runApi(run.runId, "/conversations/matches"), { text: filters.text }) : undefined,
    { version: run.status, everyMs: run.status === "running" ? 1000 : undefined },
  );
  const foundIds = found.data && new Set(found.data);
  const matching = conversations.flatMap((conversation) =>
    conversation.items
      .filter((item) => !filters.failed || (item.kind === "call" && wentWrong(item)))
      .filter((item) => !foundIds || foundIds.has(item.id))
      .filter((item) => conversation.provider !== "outside" || item.kind !== "turn")
      .map((item) => ({ conversation, item })),
  );
  const focus = chosen
    ? matching.findIndex(({ item }) => item === chosen)
    : wasLive
      ? matching.length - 1
      : 0;
  const { shown, pager } = usePaged(matching, focus);
  const box = useRef<HTMLDivElement>(null);
  const chosenId = chosen?.id;
  useLayoutEffect(() => {
    if (chosenId === undefined) return;
    const link = box.current?.querySelector<HTMLElement>("article[aria-current] [data-row]");
    link?.scrollIntoView({ block: link === document.activeElement ? "nearest" : "center" });
    link?.focus({ preventScroll: true });
  }, [chosenId]);
  useFollowing(run.status === "running" && !chosen, matching.length);

  if (conversations.length === 0)
    return (
      <Empty title="No conversation">No step of this run has talked to a model. A child run may have.</Empty>
    );
  return (
    <div className="stack conversation" ref={box}>
      <Filters set={filters}>
        <TextFilter name="text" label="Search this conversation" search />
        <FlagFilter name="failed" label="Only calls that went wrong" />
      </Filters>
      {found.error && <Problem>{found.error}</Problem>}
      {pager}
      {matching.length === 0 && Object.keys(filters).length > 0 && <Empty title="Nothing here matches" />}
      {[...new Set(shown.map(({ conversation }) => conversation))].map((conversation) => (
        <section key={conversation.id} className="thread">
          <Heading runId={run.runId} {...conversation} />
          <ToolDefinitions tools={conversation.tools} />
          {shown
            .filter((entry) => entry.conversation === conversation)
            .map(({ item }) => (
              <Item key={item.id} runId={run.runId} item={item} chosen={item === chosen} />
            ))}
        </section>
      ))}
      {run.status === "running" && <Status status="running" />}
      {run.waitingFor.length > 0 && (
        <button
          type="button"
          className="more"
          onClick={() => document.querySelector<HTMLElement>(".asking a")?.focus()}
        >
          It waits for you. Go to the question
        </button>
      )}
      {pager}
    </div>
  );
}

function Heading({
  runId,
  step,
  provider,
  model,
  inherits,
  usage,
}: ConversationView & { runId: string }): ReactNode {
  return (
    <header>
      <h2>
        <Link to={stepPath(runId, step)}>{spelled(step)}</Link>
      </h2>
      <span className="faint">
        {provider === "outside" ? `called by ${model}` : `${provider} · ${model}`}
        {inherits.length > 0 && ` · goes on from ${spelled(inherits.join(", "))}`}
      </span>
      {tokensOf(usage) > 0 && (
        <span className="measures">
          {tokenDetail(usage)} {usage.costUsd !== undefined && <b>{cost(usage)}</b>}
        </span>
      )}
    </header>
  );
}

/** Keeps a reader who is at the end of the page there, as items come. */
function useFollowing(live: boolean, length: number): void {
  const height = useRef(Number.POSITIVE_INFINITY);
  useEffect(() => {
    const { scrollHeight } = document.documentElement;
    if (live && scrollY + innerHeight >= height.current - 200) scrollTo(0, scrollHeight);
    height.current = scrollHeight;
  }, [live, length]);
}

function chosenIn(
  conversations: readonly ConversationView[],
  { item: id, step, call, child }: Readonly<Record<string, string | undefined>>,
): ConversationItem | undefined {
  const items = conversations.filter((held) => !step || held.step === step).flatMap((held) => held.items);
  if (id) return items.find((item) => item.id === Number(id));
  const calls = items.filter((item) => item.kind === "call").filter(({ callId }) => callId === call);
  return calls.find(({ childRunId }) => childRunId === child) ?? calls.at(-1);
}
