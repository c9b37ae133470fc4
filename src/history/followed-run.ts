import { NotFoundError } from "../base/user-error.ts";
import type { Entry } from "../store/events.ts";
import { RunState } from "../store/run-state.ts";
import type { History } from "./history.ts";

/** Sees each event of a run once, after it has been applied to `state`. */
export interface Observer {
  see(entry: Entry, state: RunState): void;
}

/** A run's state, kept up with the store by reading only what is new. So it follows any process's run. */
export class FollowedRun {
  readonly state: RunState;
  readonly #history: History;
  readonly #observers: readonly Observer[];
  #lastAt = 0;

  private constructor(history: History, state: RunState, observers: readonly Observer[]) {
    this.state = state;
    this.#history = history;
    this.#observers = observers;
  }

  static async open(history: History, runId: string, ...observers: Observer[]): Promise<FollowedRun> {
    const [first, ...rest] = await history.entries(runId);
    if (!first) throw new NotFoundError(`There is no run "${runId}". Check the id in the list of runs.`);
    const run = new FollowedRun(history, new RunState(runId, [first]), observers);
    run.#show(first);
    run.#apply(rest);
    return run;
  }

  /** Says whether anything has happened. */
  async refresh(): Promise<boolean> {
    const { runId, length } = this.state;
    // The last known event is read again, to tell a quiet run from one that was deleted, or whose id was used anew.
    const [known, ...added] = await this.#history.entries(runId, length - 1);
    if (known?.at !== this.#lastAt) throw new NotFoundError(`Run ${runId} has been deleted.`);
    this.#apply(added);
    return added.length > 0;
  }

  #apply(entries: readonly Entry[]): void {
    for (const entry of entries) {
      this.state.apply(entry);
      this.#show(entry);
    }
  }

  #show(entry: Entry): void {
    this.#lastAt = entry.at;
    for (const observer of this.#observers) observer.see(entry, this.state);
  }
}

/** Undefined where another process has deleted the run since it was named. */
export function unlessGone<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof NotFoundError) return undefined;
    throw error;
  });
}
