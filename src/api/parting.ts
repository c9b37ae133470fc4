import { interruption } from "../base/async.ts";
import type { RunState } from "../store/run-state.ts";
import { StoreError } from "../store/store.ts";

/** Gives a run's stop signal. Closing the engine stops a run in this process, and only lets go of one for a worker. */
export class Parting {
  readonly #stop = interruption([]);
  readonly #asked: AbortSignal;
  readonly #own: AbortSignal | undefined;
  #run: RunState | undefined;

  /** `asked` aborts on closing, or with the caller's `own` signal. */
  constructor(asked: AbortSignal, own: AbortSignal | undefined) {
    this.#asked = asked;
    this.#own = own;
    asked.addEventListener("abort", () => this.#decide(), { once: true });
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Until its first event, nobody knows where a run will go. */
  see(state: RunState): void {
    this.#run ??= state;
    this.#decide();
  }

  #decide(): void {
    if (!this.#asked.aborted || !this.#run || this.signal.aborted) return;
    const { runId, started, status, worker } = this.#run;
    const isElsewhere = started.selector !== undefined || status === "queued" || worker !== undefined;
    // A follower that has lost its store leaves its run as it is.
    const left = new StoreError(
      `This engine was closed, and run ${runId} is left to the workers. Ask another engine for its status.`,
    );
    this.#stop.controller.abort(isElsewhere && !this.#own?.aborted ? left : this.#asked.reason);
  }
}
