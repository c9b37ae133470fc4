// The thread on which `HistorySearch` runs slow SQLite queries.

import { UserError } from "../base/user-error.ts";
import { serveJobs } from "../base/worker-thread.ts";
import { SqliteStore } from "../store/sqlite/sqlite-store.ts";
import { StoreError } from "../store/store.ts";
import { History } from "./history.ts";
import type { SearchJob, SearchReport } from "./search.ts";

/** Kept for the life of the thread, since a closed connection holds its files until its statements are collected. */
const stores = new Map<string, SqliteStore>();

function search(job: SearchJob): Promise<unknown> {
  const store = stores.get(job.home) ?? new SqliteStore(job.home, { durable: false });
  stores.set(job.home, store);
  const history = new History(store, job.dagsFolder);
  return job.kind === "ids" ? history.ids(job.filter) : history[job.kind](job.filter);
}

serveJobs<SearchJob, SearchReport>(async (job, report) => {
  try {
    report({ found: await search(job) });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    report({ refusal: error.messageFor("request"), ofStore: error instanceof StoreError });
  }
});
