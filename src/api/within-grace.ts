import { once } from "node:events";
import { pause } from "../base/async.ts";
import { UserError } from "../base/user-error.ts";

/** A function cannot be killed. One that goes on for `graceMs` after `signal` is left behind, so that its run can end. */
export async function withinGrace<T>(
  work: () => T | Promise<T>,
  signal: AbortSignal,
  graceMs: number,
): Promise<T> {
  signal.throwIfAborted();
  const done = new AbortController();
  const overdue = async (): Promise<never> => {
    await once(signal, "abort", { signal: done.signal });
    await pause(graceMs, done.signal);
    throw new UserError("The function did not end when its signal was aborted, and may still be running.");
  };
  try {
    return await Promise.race([overdue(), (async () => work())()]);
  } finally {
    done.abort();
  }
}
