import { pause } from "../base/async.ts";
import { FollowedRun, unlessGone } from "../history/followed-run.ts";
import type { History } from "../history/history.ts";
import { type RunRecord, runRecord } from "../store/records.ts";
import type { Live } from "./live.ts";
import type { RunListEvents } from "./rest.ts";

const POLL_MS = 1000;
/** A search that is slow is repeated less often, so that it takes no more than this share of the process's time. */
const BUSY_SHARE = 0.1;

/** The runs that `find` gives, whenever they change. */
export async function* followRuns(
  history: History,
  find: () => Promise<string[]>,
  signal: AbortSignal,
): Live<RunListEvents> {
  let followed = new Map<string, FollowedRun>();
  let shown: string | undefined;
  while (!signal.aborted) {
    const began = performance.now();
    const current = new Map<string, FollowedRun>();
    for (const runId of await find()) {
      const known = followed.get(runId);
      const run = await unlessGone(
        known ? known.refresh().then(() => known) : FollowedRun.open(history, runId),
      );
      if (run) current.set(runId, run);
    }
    followed = current;
    const took = performance.now() - began;
    const states = [...current.values()].map(({ state }) => state);
    const version = states.map(({ runId, length }) => `${runId}:${length}`).join();
    yield version === shown ? undefined : ["runs", states.map((state): RunRecord => runRecord(state))];
    shown = version;
    await pause(Math.max(POLL_MS, took / BUSY_SHARE), signal);
  }
}
