import { pause } from "../base/async.ts";
import { NotFoundError } from "../base/user-error.ts";
import type { Entry } from "../store/events.ts";
import { type RunRecord, runRecord } from "../store/records.ts";
import { RunState } from "../store/run-state.ts";
import type { History } from "./history.ts";
import type { RunListEvents } from "./rest-types.ts";

/** How often a run or a log that is being followed is polled. */
export const POLL_MS = 250;
const LIST_POLL_MS = 1000;
/** A search that is slow is repeated less often, so that it takes no more than this share of the process's time. */
const BUSY_SHARE = 0.1;

/** Sees each event of a run once, after it has been applied to `state`. */
export interface Observer {
  see(entry: Entry, state: RunState): void;
}

/** A stream of named events. It yields `undefined` after a poll that found nothing new. */
export type LiveEvents<Events> = AsyncGenerator<
  { [Name in keyof Events]: [Name, Events[Name]] }[keyof Events] | undefined
>;

/** A run's state, kept current by reading only the new events from the store, whichever process writes them. */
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
    run.#notify(first);
    run.#apply(rest);
    return run;
  }

  /** True if there were new events. */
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
      this.#notify(entry);
    }
  }

  #notify(entry: Entry): void {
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

/** The runs that `find` gives, whenever they change. */
export async function* followRuns(
  history: History,
  find: () => Promise<string[]>,
  signal: AbortSignal,
): LiveEvents<RunListEvents> {
  let followed = new Map<string, FollowedRun>();
  let shown: string | undefined;
  while (!signal.aborted) {
    const began = performance.now();
    const current = new Map<string, FollowedRun>();
    for (const runId of await find()) {
      const known = followed.get(runId);
      const run = await unlessGone(
        known ? known.refresh().then(() => known) : FollowedRun.open(history, runId),
      );
      if (run) current.set(runId, run);
    }
    followed = current;
    const took = performance.now() - began;
    const states = [...current.values()].map(({ state }) => state);
    const version = states.map(({ runId, length }) => `${runId}:${length}`).join();
    yield version === shown ? undefined : ["runs", states.map((state): RunRecord => runRecord(state))];
    shown = version;
    await pause(Math.max(LIST_POLL_MS, took / BUSY_SHARE), signal);
  }
}
