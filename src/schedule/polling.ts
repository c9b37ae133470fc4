// Parts of the loops in which schedulers and workers poll the store.

import { pause } from "../base/async.ts";
import { errorMessage } from "../base/user-error.ts";

/** Reports each error at most once a minute, since one that lasts comes again at every poll. */
export class Problems {
  readonly #warn: (text: string) => void;
  readonly #told = new Set<string>();

  constructor(warn: (text: string) => void) {
    this.#warn = warn;
  }

  tell(subject: string, error: unknown): void {
    const text = `${subject}: ${errorMessage(error)}`;
    if (this.#told.has(text)) return;
    this.#told.add(text);
    setTimeout(() => this.#told.delete(text), 60_000).unref();
    this.#warn(text);
  }
}

/** Cuts a sleep short, also one that has yet to begin, so that the next run starts as soon as there is room. */
export class Alarm {
  readonly #stop: AbortSignal;
  #bell = new AbortController();

  constructor(stop: AbortSignal) {
    this.#stop = stop;
    stop.addEventListener("abort", () => this.ring(), { once: true });
  }

  ring(): void {
    this.#bell.abort();
  }

  async sleep(milliseconds: number): Promise<void> {
    await pause(milliseconds, this.#bell.signal);
    // Runs that start no process would otherwise keep the event loop from ever seeing a signal.
    await new Promise((resolve) => setImmediate(resolve));
    if (!this.#stop.aborted) this.#bell = new AbortController();
  }
}
