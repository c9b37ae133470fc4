import { errorMessage } from "../../base/user-error.ts";
import { Refused } from "./client.ts";

const RETRY_MS = 1500;
/** A refusal may pass too: a busy store, or a file that an editor is replacing. */
const AFTER_REFUSAL_MS = 5000;

/** How many milliseconds to wait before going again, or nothing when the work is done. */
export type Again = number | undefined;

/**
 * Repeats work until it is done, through losses of the server, and gives the means to end it.
 * A hidden tab lets go, since a browser allows only six connections to one server among all of its tabs.
 */
export function watch(
  work: (signal: AbortSignal) => Promise<Again>,
  refused: (error: string) => void,
): () => void {
  let current = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const pause = (): void => {
    current.abort();
    clearTimeout(timer);
  };
  const end = (): void => {
    pause();
    document.removeEventListener("visibilitychange", go);
  };
  function go(): void {
    pause();
    if (document.hidden) return;
    current = new AbortController();
    const { signal } = current;
    void work(signal)
      .catch((error: unknown): Again => {
        if (!(error instanceof Refused) || signal.aborted) return RETRY_MS;
        refused(errorMessage(error));
        return AFTER_REFUSAL_MS;
      })
      .then((again) => {
        if (signal.aborted) return;
        if (again === undefined) end();
        else timer = setTimeout(go, again);
      });
  }
  document.addEventListener("visibilitychange", go);
  go();
  return end;
}
