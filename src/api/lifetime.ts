// How closing an engine, and a caller's own signal, reach the work that is under way.
import { interruption } from "../base/async.ts";
import type { RunState } from "../store/run-state.ts";
import { StoreError } from "../store/store.ts";
import { DagwrightError, rethrow } from "./error.ts";

const sharedSignals = new WeakMap<AbortSignal, AbortSignal>();

/** Tracks an engine's pending work, so that closing can stop it and wait for it. */
export class Lifetime {
  readonly #closing = interruption([]);
  readonly #pending = new Set<Promise<unknown>>();
  readonly #release: () => Promise<void>;
  #closed: Promise<void> | undefined;

  constructor(release: () => Promise<void>) {
    this.#release = release;
  }

  /** `work` is given a signal that aborts on closing, or with the caller's own. */
  async during<T>(work: (stop: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#closing.signal.aborted) throw new DagwrightError("This engine is closed. Create another.");
    const stop = interruption([this.#closing.signal, ...(signal ? [sharedSignal(signal)] : [])]);
    const pending = (async () => work(stop.signal))().catch(rethrow);
    this.#pending.add(pending);
    try {
      return await pending;
    } finally {
      this.#pending.delete(pending);
      stop.dispose();
    }
  }

  close(): Promise<void> {
    this.#closing.controller.abort();
    this.#closed ??= Promise.allSettled(this.#pending).then(this.#release);
    return this.#closed;
  }
}

/** Gives a run's stop signal. Closing the engine stops a run in this process, and only lets go of one for a worker. */
export class RunStopSignal {
  readonly #stop = interruption([]);
  readonly #requested: AbortSignal;
  readonly #own: AbortSignal | undefined;
  #run: RunState | undefined;

  /** `requested` aborts on closing, or with the caller's `own` signal. */
  constructor(requested: AbortSignal, own: AbortSignal | undefined) {
    this.#requested = requested;
    this.#own = own;
    requested.addEventListener("abort", () => this.#abortIfDue(), { once: true });
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Until its first event, nobody knows where a run will go. */
  see(state: RunState): void {
    this.#run ??= state;
    this.#abortIfDue();
  }

  #abortIfDue(): void {
    if (!this.#requested.aborted || !this.#run || this.signal.aborted) return;
    const { runId, started, status, worker } = this.#run;
    const isElsewhere = started.selector !== undefined || status === "queued" || worker !== undefined;
    // Whoever follows a run on a worker takes a `StoreError` to mean: stop following, and do not stop the run.
    const left = new StoreError(
      `This engine was closed, and run ${runId} is left to the workers. Ask another engine for its status.`,
    );
    this.#stop.controller.abort(isElsewhere && !this.#own?.aborted ? left : this.#requested.reason);
  }
}

/** Listen to this in place of a caller's signal. Node prints a warning at the eleventh listener of one that runs share. */
export function sharedSignal(signal: AbortSignal): AbortSignal {
  const shared = sharedSignals.get(signal) ?? interruption([signal]).signal;
  sharedSignals.set(signal, shared);
  return shared;
}

/** Stops waiting for `work`, which goes on, and rejects with the signal's reason. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason);
    signal.addEventListener("abort", abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
