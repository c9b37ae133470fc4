import { errorMessage } from "../base/user-error.ts";
import type { Host, LoadedDag } from "../runtime/host.ts";
import { endLeftovers } from "../runtime/process/run-process.ts";
import { retryUnfinished } from "../runtime/resumption.ts";
import type { RunControls } from "../runtime/runner.ts";
import { afterTakeover } from "../runtime/takeover.ts";
import type { Launcher } from "../schedule/launcher.ts";
import { loadQueued } from "../schedule/queued-runs.ts";
import type { Entry } from "../store/events.ts";
import { runKind } from "../store/run-kinds.ts";
import { RunState } from "../store/run-state.ts";
import { dueAt, type Store, StoreError, unlessTaken } from "../store/store.ts";
import type { TakenJob } from "./job-queues.ts";
import { jobIdOf, laneName } from "./lanes.ts";

/** A run may lose this many workers in a row, with nothing finished between, and still go on. */
const MOST_TAKEOVERS = 2;
/** For a run that kills workers before they can record anything. */
const MOST_STALLS = 50;
/** Not `child.finished`, which each takeover records again for the children that had ended. */
const PROGRESS: readonly Entry["type"][] = [
  "run.queued",
  "step.finished",
  "call.finished",
  "conversation.turn",
  "child.started",
];

interface JobDeps {
  /** Its host has a lease on the job's run. */
  readonly launcher: Launcher;
  /** The host without that lease, for what must still be written once it has ended. */
  readonly plainHost: Host;
  readonly controls: RunControls;
  limitOf(queue: string): number;
  isOurs(): Promise<boolean>;
}

/** Does whatever the journal says is left to do for a job, which may be nothing. Gives the run's state, if it has one. */
export async function handleJob(job: TakenJob, deps: JobDeps): Promise<RunState | undefined> {
  const { store, lease } = deps.launcher.host;
  const entries = await store.read(job.runId);
  const state = entries.length > 0 ? new RunState(job.runId, entries) : undefined;
  if (!state || !isFor(job, state)) return undefined;
  try {
    if (state.status === "queued") await unlessTaken(claim(job, state, deps));
    // We may have been paused since we took the job, while another worker took it and the run.
    else if (state.status === "running" && state.worker !== undefined && (await deps.isOurs()))
      await unlessTaken(takeOver(job, state, entries, deps));
  } finally {
    if (lease?.lost.aborted) await endLeftovers(state, 0, lease.lost);
  }
  return state;
}

function isFor({ id, lane }: TakenJob, { runId, queued, started }: RunState): boolean {
  const own = { selector: started.selector ?? {}, isChild: started.parentRunId !== undefined };
  return (
    !!queued &&
    !started.local &&
    id === jobIdOf({ runId, dueAt: dueAt(queued) }) &&
    laneName(own) === laneName(lane)
  );
}

async function claim(
  job: TakenJob,
  state: RunState,
  { launcher, controls, limitOf }: JobDeps,
): Promise<void> {
  if (job.stalls > MOST_TAKEOVERS + 2)
    return launcher.record(
      state,
      { type: "run.finished", status: "failed", error: keptKilling(job.stalls) },
      controls.listener,
    );
  const loaded = await loadQueued(launcher, state, controls);
  if (!loaded || controls.stop?.aborted) return;
  const { length, queued } = state;
  const queue = queued?.queue;
  await launcher.launch(loaded, controls, state, (runner) =>
    queue === undefined ? runner.hasten(state) : runner.claim(state, { limit: limitOf(queue) }),
  );
  if (state.length > length) await retain(launcher, state, loaded, controls);
}

async function takeOver(
  job: TakenJob,
  state: RunState,
  entries: readonly Entry[],
  deps: JobDeps,
): Promise<void> {
  const { launcher, controls } = deps;
  const losses = (await lossesSinceProgress(launcher.host.store, state, entries)) + 1;
  if (losses > MOST_TAKEOVERS || job.stalls > MOST_STALLS)
    return giveUp(state, keptKilling(job.stalls > MOST_STALLS ? job.stalls : losses), deps);
  let loaded: LoadedDag;
  try {
    loaded = await launcher.restore(state);
  } catch (error) {
    if (error instanceof StoreError) throw error;
    return giveUp(
      state,
      `The run's worker was lost, and no other could take it over. ${errorMessage(error)}`,
      deps,
    );
  }
  const { dag } = loaded;
  const isTool = runKind(state.started.trigger).isToolCall;
  // Its caller tells the model that the call was cut off.
  if (isTool && !dag.asTool.idempotent) return giveUp(state, undefined, deps);
  const lost = new RunState(state.runId, [...entries, { type: "run.lost", at: Date.now() }]);
  const resumption =
    isTool && state.resumedBy !== "stop"
      ? [{ ...retryUnfinished(dag, lost), takeover: true as const }]
      : afterTakeover(dag, state.runId, entries, false);
  await launcher.launch(loaded, controls, lost, (runner) =>
    runner.takeOver(state, resumption, () => launcher.endAbandoned(state)),
  );
  await retain(launcher, state, loaded, controls);
}

/** Ends a run whose worker was lost, with a reason if there is more to say than that. */
async function giveUp(
  state: RunState,
  error: string | undefined,
  { launcher, plainHost, controls }: JobDeps,
): Promise<void> {
  const end =
    error === undefined ? [] : [{ type: "run.finished" as const, status: "failed" as const, error }];
  await launcher.record(state, [{ type: "run.lost" }, ...end], controls.listener);
  await plainHost.workers?.stopBeneath(plainHost, state.runId);
  // Its DAG may be what does not load.
  await launcher.endAbandoned(state).catch(() => {});
}

async function retain(
  launcher: Launcher,
  state: RunState,
  loaded: LoadedDag,
  controls: RunControls,
): Promise<void> {
  if (state.started.parentRunId === undefined) await launcher.pruneOldRuns(state, loaded, controls);
}

function keptKilling(workers: number): string {
  return (
    `The run lost ${workers} workers in a row without getting any further, so it was given up. ` +
    "It may be what kills them, for instance by using up their memory. Find the cause, then retry it."
  );
}

/** How many workers a run has lost since it last got any further, in itself or in a run that it waits for. */
async function lossesSinceProgress(
  store: Store,
  state: RunState,
  entries: readonly Entry[],
): Promise<number> {
  const losses = entries.slice(entries.findLastIndex(isProgress)).filter(({ type }) => type === "run.lost");
  if (losses.length === 0) return 0;
  const latest = await latestProgressBeneath(store, state);
  return losses.filter(({ at }) => at > latest).length;
}

async function latestProgressBeneath(store: Store, { steps }: RunState): Promise<number> {
  let latest = 0;
  for (const { children, result } of steps.values()) {
    for (const runId of result.status === "succeeded" ? [] : children.values()) {
      const entries = await store.read(runId);
      const beneath = await latestProgressBeneath(store, new RunState(runId, entries));
      latest = Math.max(latest, beneath, entries.findLast(isProgress)?.at ?? 0);
    }
  }
  return latest;
}

function isProgress(entry: Entry): boolean {
  return PROGRESS.includes(entry.type) || (entry.type === "step.retrying" && entry.cause === "repeat");
}
