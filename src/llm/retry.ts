import { setTimeout as sleep } from "node:timers/promises";
import type { ModelEvent } from "./model.ts";
import { ModelError } from "./model-error.ts";

export const MAX_ATTEMPTS = 4;
export const LONGEST_WAIT_MS = 120_000;
const FIRST_WAIT_MS = 1000;

/** The only retry layer: the SDKs' own are off, or attempts would multiply. `isLasting` failures are not waited out. */
export async function* withRetries<Event, Result>(
  makeAttempt: () => AsyncGenerator<Event, Result>,
  signal: AbortSignal,
  isLasting: (error: ModelError) => boolean,
): AsyncGenerator<Event | Extract<ModelEvent, { type: "retry" }>, Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return yield* makeAttempt();
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof ModelError) || error.kind !== "transient" || attempt === MAX_ATTEMPTS)
        throw error;
      if (isLasting(error)) throw error;
      const waitMs = error.retryAfterMs ?? backoff(attempt);
      if (waitMs > LONGEST_WAIT_MS) throw error;
      yield { type: "retry", attempt, waitMs, reason: error.detail };
      await sleep(waitMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
  }
}

/** The jitter keeps parallel runs from coming back all at once. */
function backoff(attempt: number): number {
  return Math.round(FIRST_WAIT_MS * 2 ** (attempt - 1) * (1 - Math.random() / 4));
}
