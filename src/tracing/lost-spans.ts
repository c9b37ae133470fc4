import type { Entry } from "../store/events.ts";
import { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";
import type { TraceSpan } from "./span.ts";
import { type ChildAnchor, SpanBuilder } from "./span-builder.ts";

/** What a run's process left unsent when it died. The spans that it had sent would otherwise have no parent. */
export interface Loss {
  /** Those that were open, and ended with it. */
  readonly spans: TraceSpan[];
  /** The children that it was following on workers, which have gone on without it. */
  readonly survivors: ChildAnchor[];
}

/** At a takeover the loss has yet to be recorded. */
export async function lostSpans(store: Store, root: RunState): Promise<Loss> {
  const spans: TraceSpan[] = [];
  const survivors: ChildAnchor[] = [];
  const builder = new SpanBuilder(root, (span) => spans.push(span));
  const lost: { state: RunState; depth: number }[] = [];
  let lastSeen = root.attemptStartedAt;
  const follow = async (runId: string, depth: number, isAwaited: boolean): Promise<void> => {
    const entries = await store.read(runId);
    const whole = new RunState(runId, entries);
    if (depth > 0 && whole.started.selector) {
      if (isAwaited) survivors.push(builder.anchorOf(whole));
      return;
    }
    // A child that an earlier death cut off was reported then.
    if (whole.lost ? (entries.pop()?.at ?? 0) < root.attemptStartedAt : whole.status !== "running") return;
    const state = new RunState(runId, entries.slice(0, 1));
    const ended = new Set<string>();
    for (const [index, entry] of entries.entries()) {
      if (index > 0) state.apply(entry);
      builder.add(entry, state);
      lastSeen = Math.max(lastSeen, entry.at);
      if (entry.type === "run.resumed" && !entry.takeover) ended.clear();
      if (isEndOfChild(entry)) ended.add(entry.childRunId);
    }
    lost.push({ state, depth });
    for (const { childRunIds, children, result } of state.steps.values()) {
      const current = new Set(result.status === "running" ? children.values() : []);
      for (const child of childRunIds)
        await follow(child, depth + 1, current.has(child) && !ended.has(child));
    }
  };
  await follow(root.runId, 0, true);
  // What had ended by then was the dead process's to send.
  spans.length = 0;
  const death: Entry = { type: "run.lost", at: lastSeen };
  for (const { state } of lost.sort((a, b) => b.depth - a.depth)) builder.add(death, state);
  return { spans, survivors };
}

/** All of a survivor's spans, since nothing says which of them the dead process had sent. */
export async function survivorSpans(
  store: Store,
  root: RunState,
  survivor: ChildAnchor,
): Promise<TraceSpan[]> {
  const spans: TraceSpan[] = [];
  const builder = new SpanBuilder(root, (span) => spans.push(span), survivor);
  const replay = async (runId: string): Promise<void> => {
    const entries = await store.read(runId);
    const state = new RunState(runId, entries.slice(0, 1));
    for (const [index, entry] of entries.entries()) {
      if (index > 0) state.apply(entry);
      builder.add(entry, state);
      if (entry.type === "child.started") await replay(entry.childRunId);
    }
  };
  await replay(survivor.runId);
  return spans;
}

/** After a crash the same event also tells what a child that is still at work has spent. */
export function isEndOfChild(entry: Entry): entry is Extract<Entry, { type: "child.finished" }> {
  return entry.type === "child.finished" && entry.status !== "running" && entry.status !== "queued";
}
