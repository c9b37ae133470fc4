import { readTextFile } from "../base/decode-text.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import { loadDagText } from "../dag/load.ts";
import type { History } from "../history/history.ts";
import { runRecord } from "../store/records.ts";
import { RunState } from "../store/run-state.ts";
import { ChatLog } from "./chat-log.ts";
import type { SaveNote } from "./notes.ts";
import type { ShownRun } from "./session.ts";
import type { Site } from "./workspace.ts";

export function newLog(site: Site): ChatLog {
  return new ChatLog((save) => savedDag(site, save));
}

const TAIL_BYTES = 400;

/** Brings a log up to date with the journal, which another process may have added to, and gives a state to write at. */
export async function catchUp({ engine }: Site, log: ChatLog, runId: string): Promise<RunState> {
  await engine.history.settleLost();
  const entries = await engine.history.entries(runId);
  if (entries.length === 0) throw new UserError(`The chat ${runId} has been deleted. Start a new one.`);
  const state = new RunState(runId, entries);
  if (state.status === "running")
    throw new UserError(
      `The chat ${runId} is at work in another process. Wait for it, or use "dagwright stop --run-id ${runId}".`,
    );
  for (const entry of entries.slice(log.state?.length ?? 0)) {
    if (entry.type === "child.started" || entry.type === "child.finished")
      log.showRun(await shownRun(engine.history, entry.childRunId));
    log.apply(runId, entry);
  }
  return state;
}

async function shownRun(history: History, runId: string): Promise<ShownRun> {
  const state = await history.state(runId);
  const run = runRecord(state);
  return state.place ? { ...run, tails: await history.files.tails(run, TAIL_BYTES) } : run;
}

function savedDag({ engine, keeper }: Site, { path, copies }: SaveNote): Dag | undefined {
  try {
    const { text } = readTextFile(`${copies}.after`);
    const dag = loadDagText(text, path, engine.library.loadOptions(path)).file?.dags[0];
    return dag && (JSON.parse(keeper.secrets.mask(JSON.stringify(dag))) as Dag);
  } catch {
    return undefined;
  }
}
