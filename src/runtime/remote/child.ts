import type { Budget, BudgetPool } from "../../conversation/budget.ts";
import { subtractUsage } from "../../llm/usage.ts";
import type { Ancestry, RunEvent } from "../../store/events.ts";
import { isWithinRetry } from "../course.ts";
import type { Journal } from "../journal.ts";
import { lineOf } from "../nesting.ts";
import type { Run } from "../run.ts";
import { followRemote } from "./follow.ts";
import type { Workers } from "./workers.ts";

export interface RemoteChild {
  readonly journal: Journal;
  /** What reopens a child of an earlier attempt. */
  readonly resumption: readonly RunEvent[];
  readonly budgets: readonly Budget[];
}

/** Leaves a child to the workers, unless they have it already, and waits until it ends or waits. */
export async function awaitRemoteChild(
  parent: Run,
  workers: Workers,
  { journal, resumption, budgets }: RemoteChild,
  signal: AbortSignal,
): Promise<void> {
  const { host, listener, force, nesting, rootName, answered } = parent.family;
  const { state } = journal;
  const counted = parent.journal.state.usageOfChild(state.runId);
  const poolNamed = (name: string): BudgetPool => workers.store.pool(state.started.rootRunId, name);
  const ancestry: Ancestry = {
    rootDag: rootName,
    callers: lineOf(parent),
    withinRetry: isWithinRetry(parent),
    budgets: await Promise.all(budgets.map((budget) => budget.share(counted, poolNamed))),
  };
  const isThere = resumption.length === 0 && state.queued !== undefined;
  const reopening = resumption.map((event) =>
    event.type === "run.resumed" ? { ...event, answered: [...answered] } : event,
  );
  const events = isThere ? [] : [...reopening, { type: "run.queued" as const, ancestry }];
  const follow = (): Promise<void> =>
    followRemote({ host, workers, listener, stop: signal, force }, journal, ...events);
  await (host.tenure ? host.tenure.whileWaiting(follow) : follow());
  for (const budget of budgets) budget.note(subtractUsage(state.usage, counted));
  nesting.learnFrom(state.error);
}
