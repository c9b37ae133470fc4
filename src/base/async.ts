// Time limits, waits that can be cancelled, and work with a limit on how much runs at once.

import { setMaxListeners } from "node:events";
import { UserError } from "./user-error.ts";

/** `setTimeout` fires at once when given more than this, which is under 25 days. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The reason that a signal is aborted with when a time limit passes. */
class Timeout extends UserError {
  constructor(seconds: number) {
    super(`timed out after ${seconds}s (timeout_sec)`);
  }
}

export interface Interruption {
  readonly controller: AbortController;
  readonly signal: AbortSignal;
  /** Whether its own time limit passed, as opposed to one further out. */
  timedOut(): boolean;
  dispose(): void;
}

/** A signal that aborts with any of `parents`, or after `seconds` unless that is 0. */
export function interruption(parents: readonly AbortSignal[], seconds = 0): Interruption {
  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  const follow = (): void => controller.abort(parents.find((parent) => parent.aborted)?.reason);
  if (parents.some((parent) => parent.aborted)) follow();
  for (const parent of parents) parent.addEventListener("abort", follow);
  const timeout = seconds > 0 ? new Timeout(seconds) : undefined;
  const cancelTimer = timeout && after(seconds * 1000, () => controller.abort(timeout));
  return {
    controller,
    signal,
    timedOut: () => signal.aborted && signal.reason === timeout,
    dispose: () => {
      cancelTimer?.();
      for (const parent of parents) parent.removeEventListener("abort", follow);
    },
  };
}

/** Waits, or returns early once `signal` is aborted. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted || milliseconds <= 0) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = after(milliseconds, finish);
    signal.addEventListener("abort", finish);
  });
}

function after(milliseconds: number, action: () => void): () => void {
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer =
      left > LONGEST_TIMER_MS
        ? setTimeout(arm, LONGEST_TIMER_MS, left - LONGEST_TIMER_MS)
        : setTimeout(action, left);
  };
  arm(milliseconds);
  return () => clearTimeout(timer);
}

/**
 * Runs at most `width` at a time, starting them in order, and gives results in order. After a failure no more
 * are started, and it is thrown only once the others have ended, so that no work outlives its caller.
 */
export async function mapLimited<Item, Result>(
  items: readonly Item[],
  width: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      results[index] = await work(item);
    }
  };
  await Promise.all(
    Array.from({ length: Math.min(width, items.length) }, () =>
      worker().catch((error) => failures.push(error)),
    ),
  );
  if (failures.length > 0) throw failures[0];
  return results;
}
