import { setTimeout as sleep } from "node:timers/promises";
import { UserError } from "../base/user-error.ts";
import { STOPPED, stoppedAfter } from "../runtime/outcome.ts";
import { FOR_STOP } from "../runtime/resumption.ts";
import { dropRetryNote, owedRetry } from "../runtime/run-retries.ts";
import { abortAtRest, repeatStop } from "../runtime/stop.ts";
import type { RunState } from "../store/run-state.ts";
import { unlessTaken } from "../store/store.ts";
import type { RunLauncher } from "./run-launcher.ts";

const POLL_MS = 50;

/**
 * Stops a run, whichever process has it and whatever it waits for, and returns once it has ended.
 * If it is being stopped already, this kills it, unless `gently`.
 */
export async function stopRun(carrier: RunLauncher, runId: string, gently: boolean): Promise<RunState> {
  const { store } = carrier.host;
  // A second request kills, so ours is counted once, and after that only kept standing.
  let hasAsked = gently;
  for (;;) {
    const state = await carrier.history.state(runId);
    if (state.status === "running") {
      await (hasAsked ? repeatStop(carrier.host, state) : store.requestStop(runId));
      hasAsked = true;
      await sleep(POLL_MS);
      await store.settleLostRuns();
    } else if (await unlessTaken(stopAtRest(carrier, state))) return state;
  }
}

/** Takes a run out of its queue, and leaves it aborted. One that has begun is refused. */
export async function dequeueRun(carrier: RunLauncher, runId: string): Promise<RunState> {
  for (;;) {
    const state = await carrier.history.state(runId);
    if (state.status !== "queued" && !(await owedRetry(carrier.host.store, state))) {
      const remedy =
        state.finishedAt === undefined
          ? { command: `End it with "dagwright stop --run-id ${runId}".`, request: "Stop it instead." }
          : { command: 'See what is queued with "dagwright queues".', request: "Look at the queues again." };
      throw new UserError(`Run ${runId} is not queued: its status is ${state.status}.`, remedy);
    }
    if (await unlessTaken(stopAtRest(carrier, state))) return state;
  }
}

async function stopAtRest(carrier: RunLauncher, state: RunState): Promise<void> {
  const { store } = carrier.host;
  if (state.lost) {
    await carrier.endAbandoned(state);
    await carrier.host.workers?.stopBeneath(carrier.host, state.runId);
  }
  if (state.status === "waiting") {
    refuseChild(state, "stop");
    await carrier.launch(await carrier.restore(state), {}, state, (runner) => runner.resume(state, FOR_STOP));
  } else if (state.status === "queued") {
    const { queue } = state.queued ?? {};
    const error = queue === undefined ? STOPPED.error : `The run was taken out of queue ${queue}.`;
    await abortAtRest(carrier.host, state, error);
  } else if (await owedRetry(store, state)) {
    await carrier.record(state, { type: "run.finished", ...stoppedAfter(state.error) });
    await dropRetryNote(store, state);
  }
}

export function refuseChild({ runId, started }: RunState, command: string): void {
  if (started.parentRunId === undefined) return;
  throw new UserError(`Run ${runId} is a part of run ${started.rootRunId}.`, {
    command: `Use "dagwright ${command} --run-id ${started.rootRunId}".`,
    request: `That is the run to ${command}.`,
  });
}
