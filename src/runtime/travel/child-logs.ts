import { existsSync } from "node:fs";
import { join } from "node:path";
import { homeId } from "../../store/place.ts";
import type { RunState } from "../../store/run-state.ts";
import type { Host } from "../host.ts";

/** Gives a child that ended on another machine logs on this one, if its caller may read them, and points `state` at those. */
export async function fetchChildLogs({ store, runsFolder }: Host, state: RunState): Promise<void> {
  const { prepared, status, started, runId } = state;
  if (!store.files || !prepared?.place || (status === "succeeded" && started.trigger !== "foreach")) return;
  if (prepared.place.home === homeId(runsFolder) && existsSync(prepared.logFolder)) return;
  const [{ fetchLogs }, { markWorkingCopy }] = await Promise.all([
    import("./download.ts"),
    import("./download.ts"),
  ]);
  const folder = join(runsFolder, runId, "copied-logs");
  markWorkingCopy(runsFolder, runId);
  await fetchLogs(store.files, state, folder);
  state.moveLogs(folder);
}
