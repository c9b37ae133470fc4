import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import type { RunState } from "../store/run-state.ts";
import type { Store } from "../store/store.ts";

export const REPLAY_LABEL = "replay";

/** Its stored text is the whole DAG, so going on with it would ask a real model and run every step. */
export function refuseReplay({ runId, started }: RunState, command: string): void {
  if (started.trigger !== "replay") return;
  throw new UserError(`Run ${runId} is a replay, so there is nothing to ${command}.`, {
    command: 'Use "dagwright replay" again, or name another run with --run-id.',
    request: "Choose another run.",
  });
}

/** The DAG with room in `hist_retention_runs` for its recent replays, which must not push real runs out. */
export async function withRoomForReplays(store: Store, dag: Dag, { started }: RunState): Promise<Dag> {
  if (!("runs" in dag.retention) || dag.retention.runs <= 0) return dag;
  const filter = { dag: started.dag, file: started.source.path, topLevel: true };
  const replays = new Set(await store.findRuns({ ...filter, labels: [REPLAY_LABEL] }));
  let { runs } = dag.retention;
  for (const [index, runId] of (await store.findRuns(filter)).entries())
    if (index < runs && replays.has(runId)) runs++;
  return { ...dag, retention: { runs } };
}
