import { setTimeout as sleep } from "node:timers/promises";
import { UserError } from "../base/user-error.ts";
import { STOPPED, stoppedAfter } from "../runtime/outcome.ts";
import { FOR_STOP } from "../runtime/resumption.ts";
import { dropRetryNote, owedRetry } from "../runtime/run-retries.ts";
import { abortAtRest, repeatStop } from "../runtime/stop.ts";
import { checkAllowed } from "../store/run-kinds.ts";
import type { RunState } from "../store/run-state.ts";
import { unlessTaken } from "../store/store.ts";
import type { RunLauncher } from "./run-launcher.ts";

const POLL_MS = 50;

/**
 * Stops a run, whichever process has it and whatever it waits for, and returns once it has ended.
 * If it is being stopped already, this kills it, unless `gently`.
 */
export async function stopRun(launcher: RunLauncher, runId: string, gently: boolean): Promise<RunState> {
  const { store } = launcher.host;
  // A second request kills, so ours is counted once, and after that only kept standing.
  let isRequested = gently;
  for (;;) {
    const state = await launcher.history.state(runId);
    if (state.status === "running") {
      await (isRequested ? repeatStop(launcher.host, state) : store.requestStop(runId));
      isRequested = true;
      await sleep(POLL_MS);
      await store.settleLostRuns();
    } else if (await unlessTaken(stopIdleRun(launcher, state))) return state;
  }
}

/** Takes a run out of its queue, and leaves it aborted. One that has begun is refused. */
export async function dequeueRun(launcher: RunLauncher, runId: string): Promise<RunState> {
  for (;;) {
    const state = await launcher.history.state(runId);
    if (state.status !== "queued" && !(await owedRetry(launcher.host.store, state))) {
      const remedy =
        state.finishedAt === undefined
          ? { command: `End it with "dagwright stop --run-id ${runId}".`, request: "Stop it instead." }
          : { command: 'See what is queued with "dagwright queues".', request: "Look at the queues again." };
      throw new UserError(`Run ${runId} is not queued: its status is ${state.status}.`, remedy);
    }
    if (await unlessTaken(stopIdleRun(launcher, state))) return state;
  }
}

async function stopIdleRun(launcher: RunLauncher, state: RunState): Promise<void> {
  const { store } = launcher.host;
  if (state.lost) {
    await launcher.endAbandoned(state);
    await launcher.host.workers?.stopBeneath(launcher.host, state.runId);
  }
  if (state.status === "waiting") {
    checkAllowed(state, "stopWaiting");
    await launcher.launch(await launcher.restore(state), {}, state, (runner) =>
      runner.resume(state, FOR_STOP),
    );
  } else if (state.status === "queued") {
    const { queue } = state.queued ?? {};
    const error = queue === undefined ? STOPPED.error : `The run was taken out of queue ${queue}.`;
    await abortAtRest(launcher.host, state, error);
  } else if (await owedRetry(store, state)) {
    await launcher.record(state, { type: "run.finished", ...stoppedAfter(state.error) });
    await dropRetryNote(store, state);
  }
}
