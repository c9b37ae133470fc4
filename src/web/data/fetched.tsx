import { type ReactNode, useEffect, useState } from "react";
import { errorMessage } from "../../base/user-error.ts";
import { Problem } from "../ui/page.tsx";
import { apiRequest, watch } from "./client.ts";

export const LIST_REFRESH_MS = 2500;

export interface Fetched<T> {
  readonly data?: T;
  readonly error?: string;
  /** The cursor of the next page. */
  readonly next?: string | null;
  /** The data is from an earlier query, and the new one is under way. */
  readonly stale?: boolean;
}

interface Options {
  readonly everyMs?: number;
  /** It is asked for again when this changes. */
  readonly version?: unknown;
}

/** What the API has at a path. When only the query changes, the last answer stays until the next one comes. */
export function useFetched<T>(path: string | undefined, { everyMs, version }: Options = {}): Fetched<T> {
  const [held, setHeld] = useState<Fetched<T> & { path?: string }>({});
  useEffect(() => {
    if (path === undefined) return;
    let last: string | undefined;
    return watch(
      async (signal) => {
        const began = performance.now();
        const response = await apiRequest(path, { signal });
        const text = await response.text();
        if (text !== last)
          setHeld({ path, data: JSON.parse(text), next: response.headers.get("x-next-cursor") });
        last = text;
        // An open page must not keep the server busy with a slow search.
        return everyMs && Math.max(everyMs, 10 * (performance.now() - began));
      },
      (error) => {
        last = undefined;
        setHeld({ path, error });
      },
    );
  }, [path, everyMs, version]);
  if (held.path === path) return held;
  return held.path?.split("?")[0] === path?.split("?")[0] ? { data: held.data, stale: true } : {};
}

export function Loaded<T>({
  from,
  children,
}: {
  from: Fetched<T>;
  children: (data: T) => ReactNode;
}): ReactNode {
  if (from.error !== undefined) return <Problem>{from.error}</Problem>;
  if (from.data === undefined)
    return (
      <p className="loading" role="status">
        Loading…
      </p>
    );
  return (
    <div className="stack" aria-busy={from.stale}>
      {children(from.data)}
    </div>
  );
}

export interface ActionState {
  readonly busy: boolean;
  /** Why the last attempt failed, ready to show. */
  readonly problem: ReactNode;
  attempt(work: () => Promise<unknown>): void;
}

export function useAction(): ActionState {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  return {
    busy: state.busy,
    problem: state.error && <Problem>{state.error}</Problem>,
    attempt(work) {
      if (state.busy) return;
      setState({ busy: true });
      work().then(
        () => setState({ busy: false }),
        (error: unknown) => setState({ busy: false, error: errorMessage(error) }),
      );
    },
  };
}
