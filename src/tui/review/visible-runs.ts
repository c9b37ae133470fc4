import { FollowedRun, unlessGone } from "../../history/followed-run.ts";
import type { History } from "../../history/history.ts";
import type { RunState } from "../../store/run-state.ts";

/** The states of the runs on screen and of no others, so that a list costs the same however long it is. */
export class VisibleRuns {
  readonly #history: History;
  #runs = new Map<string, FollowedRun>();

  constructor(history: History) {
    this.#history = history;
  }

  async show(runIds: readonly string[]): Promise<void> {
    const runs = new Map<string, FollowedRun>();
    for (const runId of runIds) {
      const run = this.#runs.get(runId) ?? (await unlessGone(FollowedRun.open(this.#history, runId)));
      if (run) runs.set(runId, run);
    }
    this.#runs = runs;
  }

  /** Undefined for a run that has been deleted. */
  state(runId: string): RunState | undefined {
    return this.#runs.get(runId)?.state;
  }

  async refresh(): Promise<void> {
    for (const [runId, run] of this.#runs)
      if ((await unlessGone(run.refresh())) === undefined) this.#runs.delete(runId);
  }
}
