import { interruption } from "../base/async.ts";
import { DagwrightError, rethrow } from "./error.ts";
import { followerOf } from "./follower.ts";

/** Knows all the work that an engine has in hand, so that closing can stop it and wait for it. */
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
    const stop = interruption([this.#closing.signal, ...(signal ? [followerOf(signal)] : [])]);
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
