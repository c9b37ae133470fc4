import { Budget } from "../../conversation/budget.ts";
import { addUsage } from "../../llm/usage.ts";
import type { RunState } from "../../store/run-state.ts";
import type { Workers } from "./workers.ts";

/** The budgets of the conversations above a child run, which are in other processes. */
export function budgetsAbove(state: RunState, workers: Workers | undefined): Budget[] {
  const { runId, started, queued } = state;
  return (queued?.ancestry?.budgets ?? []).map(({ owner, limits, spent, pool }, level) => {
    const shared = pool === undefined ? undefined : workers?.store.pool(started.rootRunId, pool);
    return new Budget(owner, limits, addUsage(spent, state.usage), shared ?? (() => `${runId} ${level}`));
  });
}
