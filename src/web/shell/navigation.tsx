// The address bar as the app's state: hooks that read it, links that change it, and the addresses of runs and DAGs.

import { type ComponentProps, type MouseEvent, type ReactNode, useMemo, useSyncExternalStore } from "react";

/** An empty or missing value leaves the parameter out. */
export type Query = Readonly<Record<string, string | number | null | undefined>>;

interface CallAddress {
  readonly runId: string;
  readonly step: string | null;
  readonly callId: string | null;
  readonly childRunId?: string | null;
}

const listeners = new Set<() => void>();

function announce(): void {
  for (const listener of listeners) listener();
}

addEventListener("popstate", announce);

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function navigate(to: string, { replace = false } = {}): void {
  const { pathname, search } = location;
  history[replace || to === pathname + search ? "replaceState" : "pushState"](null, "", to);
  if (location.pathname !== pathname) scrollTo(0, 0);
  announce();
}

export function usePath(): string {
  return useSyncExternalStore(subscribe, () => location.pathname);
}

export function useQuery(): Readonly<Record<string, string | undefined>> {
  const search = useSyncExternalStore(subscribe, () => location.search);
  return useMemo(() => Object.fromEntries(new URLSearchParams(search)), [search]);
}

export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return search ? `${path}?${search}` : path;
}

/** The present address with some parameters changed. */
export function here(changes: Query): string {
  const query = Object.fromEntries(new URLSearchParams(location.search));
  return withQuery(location.pathname, { ...query, ...changes });
}

/** The values of the pattern's `:names`, when the path fits it. A name that ends in `?` may be missing. */
export function matchPath(pattern: string, path: string): Record<string, string> | undefined {
  const wanted = pattern.split("/").filter(Boolean);
  const given = path.split("/").filter(Boolean);
  if (given.length > wanted.length) return undefined;
  const params: Record<string, string> = {};
  for (const [index, part] of wanted.entries()) {
    const value = given[index];
    if (value === undefined) return part.endsWith("?") ? params : undefined;
    if (part.startsWith(":")) params[part.replace(/^:|\?$/g, "")] = decoded(value);
    else if (part !== value) return undefined;
  }
  return params;
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function Link({ to, ...rest }: { to: string } & ComponentProps<"a">): ReactNode {
  const follow = (event: MouseEvent): void => {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(to);
  };
  return <a {...rest} href={to} onClick={follow} />;
}

export function runPath(runId: string, tab = "", query?: Query): string {
  return withQuery(`/runs/${encodeURIComponent(runId)}${tab && `/${tab}`}`, query);
}

export function dagPath(name: string, tab = "", query?: Query): string {
  return withQuery(`/dags/${encodeURIComponent(name)}${tab && `/${tab}`}`, query);
}

export function stepPath(runId: string, step: string): string {
  return runPath(runId, "logs", { step });
}

export function itemPath(runId: string, item: number): string {
  return runPath(runId, "conversation", { item });
}

/** A step that repeats may use a call's id again, so the child run tells those calls apart. */
export function callPath({ runId, step, callId, childRunId }: CallAddress): string {
  return runPath(runId, "conversation", { step, call: callId, child: childRunId });
}
