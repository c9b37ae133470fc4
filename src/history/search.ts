import { UserError } from "../base/user-error.ts";
import { threadReports } from "../base/worker-thread.ts";
import type { Settings } from "../config/settings.ts";
import type { CallRecord, ToolStats } from "../store/records.ts";
import { type CallFilter, type RunFilter, StoreError } from "../store/store.ts";
import type { History } from "./history.ts";

export type Search =
  | { readonly kind: "ids"; readonly filter: RunFilter }
  | { readonly kind: "calls" | "callStats"; readonly filter: CallFilter };

export type SearchJob = Search & Pick<Settings, "home" | "dagsFolder">;

/** An error loses its class between threads. */
export type SearchReport =
  { readonly found: unknown } | { readonly refusal: string; readonly ofStore: boolean };

/**
 * The history's lists, for a process that must go on answering. SQLite holds its thread until a statement ends,
 * so what no index serves is read on another, one search at a time.
 */
export class HistorySearch {
  readonly #history: History;
  readonly #settings: Settings;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(history: History, settings: Settings) {
    this.#history = history;
    this.#settings = settings;
  }

  ids(filter: RunFilter, signal: AbortSignal): Promise<string[]> {
    return this.#isSlow(filter.text || filter.labels?.length)
      ? this.#offThread({ kind: "ids", filter }, signal)
      : this.#history.ids(filter);
  }

  calls(filter: CallFilter, signal: AbortSignal): Promise<CallRecord[]> {
    return this.#isSlow(filter.runId === undefined && filter.text)
      ? this.#offThread({ kind: "calls", filter }, signal)
      : this.#history.calls(filter);
  }

  callStats(filter: CallFilter, signal: AbortSignal): Promise<ToolStats[]> {
    return this.#isSlow(filter.runId === undefined)
      ? this.#offThread({ kind: "callStats", filter }, signal)
      : this.#history.callStats(filter);
  }

  #isSlow(readsEveryRow: unknown): boolean {
    return Boolean(readsEveryRow) && this.#settings.databaseUrl === undefined;
  }

  /** A search whose caller has left is not begun, as happens with each letter that a person types. */
  #offThread<Found>(search: Search, signal: AbortSignal): Promise<Found> {
    const { home, dagsFolder } = this.#settings;
    const found = this.#latest.then(() => {
      if (signal.aborted) throw new StoreError("The search was called off before it began. Try again.");
      return onThread({ ...search, home, dagsFolder });
    });
    this.#latest = found.catch(() => {});
    return found as Promise<Found>;
  }
}

async function onThread(job: SearchJob): Promise<unknown> {
  let outcome: SearchReport = { found: undefined };
  // Never stopped midway, since a thread cannot be ended while it is inside SQLite.
  for await (const report of threadReports<SearchReport>("search", job, new AbortController().signal))
    outcome = report;
  if ("found" in outcome) return outcome.found;
  throw new (outcome.ofStore ? StoreError : UserError)(outcome.refusal);
}
