import { stoppedOutcome } from "../conversation/calls.ts";
import { Thread } from "../conversation/thread.ts";
import type { RunEvent } from "../store/events.ts";
import type { Run } from "./run.ts";
import { downstreamOf } from "./step-order.ts";

/** Nothing may go on waiting in a run that is ending: its waiting children are stopped, and its waiting steps aborted. */
export async function endWaiting(run: Pick<Run, "journal" | "stopWaitingChild">): Promise<void> {
  const { state } = run.journal;
  for (const runId of [...state.waitingChildren]) await run.stopWaitingChild(runId);
  const steps = [...state.steps.values()];
  const waiting = steps.filter(({ result }) => result.status === "waiting").map(({ name }) => name);
  // These had a decision, but stopped before their turn came, so nothing else ends their calls.
  const woken = steps
    .filter(
      ({ result, reopened, resumedForRunIds: wokenFor }) =>
        result.status === "aborted" && reopened && wokenFor,
    )
    .map(({ name }) => name);
  const calls = [...waiting, ...woken].flatMap((step) =>
    new Thread(state.step(step).conversation).openCalls.map(
      (call): RunEvent => ({
        type: "call.finished",
        step,
        callId: call.part.id,
        ...stoppedOutcome(call),
        durationMs: 0,
      }),
    ),
  );
  if (waiting.length === 0 && calls.length === 0) return;
  const heldUp = downstreamOf(state.started.steps, waiting).filter(
    (name) => state.step(name).result.status === "not_started",
  );
  await run.journal.record(
    ...calls,
    ...[...waiting, ...heldUp].map(
      (step): RunEvent => ({ type: "step.finished", step, result: { status: "aborted" } }),
    ),
  );
}
