import { interruption, pause } from "../base/async.ts";
import type { Host, RunListener } from "../runtime/host.ts";
import type { RunControls } from "../runtime/runner.ts";
import type { Placement } from "../store/selector.ts";
import type { Launcher } from "./launcher.ts";
import { Alarm, Problems } from "./polling.ts";
import { queueOwedRetries, runQueued } from "./queued-runs.ts";

const POLL_MS = 250;

export interface DrainControls {
  /** Nothing more is taken, and the runs in hand are stopped. */
  readonly stop: AbortSignal;
  readonly force: AbortSignal;
  /** Sees the events of every run that is taken or queued for a retry. */
  readonly onEvent?: RunListener;
  /** Told of trouble that is no run's own, such as a store that cannot be read. The work goes on. */
  readonly warn?: (text: string) => void;
}

type Controls = RunControls & { readonly stop: AbortSignal };

/** A scheduler's work on runs: it queues the retries that are owed, and runs what is queued. */
export async function drainQueues(
  launcher: Launcher,
  limitOf: (queue: string) => number,
  { stop, force, onEvent, warn = () => {} }: DrainControls,
): Promise<void> {
  // Signals of our own take any number of listeners.
  const [stopping, forcing] = [interruption([stop, force]), interruption([force])];
  const controls = { stop: stopping.signal, force: forcing.signal, listener: onEvent };
  try {
    await Promise.all([
      takeDueRuns(launcher, limitOf, controls, new Problems(warn)),
      pollRetries(launcher, controls, new Problems(warn)),
    ]);
  } finally {
    stopping.dispose();
    forcing.dispose();
  }
}

/** Takes due runs from every queue that has room, oldest first, until `stop`. Returns once those have ended. */
async function takeDueRuns(
  launcher: Launcher,
  limitOf: (queue: string) => number,
  controls: Controls,
  problems: Problems,
): Promise<void> {
  const { host } = launcher;
  const { stop } = controls;
  const inHand = new Set<Promise<unknown>>();
  const alarm = new Alarm(stop);
  // The next is taken only once this one is claimed or known not to be, which keeps the order.
  const take = (runId: string): Promise<void> =>
    new Promise((settled) => {
      let isOurs = false;
      const listener: RunListener = (event, state) => {
        isOurs = true;
        settled();
        controls.listener?.(event, state);
      };
      const work = runQueued(launcher, runId, limitOf, { ...controls, listener })
        .catch((error: unknown) => problems.tell(`Run ${runId} could not be carried`, error))
        .finally(() => {
          inHand.delete(work);
          if (isOurs) alarm.ring();
          settled();
        });
      inHand.add(work);
    });
  const fill = async (): Promise<void> => {
    // A run whose process has died would count against its queue's limit for good.
    await host.store.settleLostRuns();
    for (const { queue, queued, running } of await host.store.queueLoads()) {
      const limit = limitOf(queue) - running;
      if (queued === 0 || limit <= 0) continue;
      for (const { runId, placement } of await host.store.findQueued({ queue, dueBy: Date.now(), limit }))
        if ((await isForScheduler(host, placement)) && !stop.aborted) await take(runId);
    }
  };
  while (!stop.aborted) {
    await fill().catch((error: unknown) => problems.tell("The queues cannot be read", error));
    await alarm.sleep(POLL_MS);
  }
  await Promise.all(inHand);
}

/** A run that may go anywhere is left to the workers while there are any. */
async function isForScheduler({ workers }: Host, placement: Placement): Promise<boolean> {
  if (!workers || placement === "local") return true;
  return placement === undefined && !workers.distributed && (await workers.list()).length === 0;
}

async function pollRetries(launcher: Launcher, controls: Controls, problems: Problems): Promise<void> {
  while (!controls.stop.aborted) {
    await queueOwedRetries(launcher, controls, (runId, error) =>
      problems.tell(`Run ${runId} could not be queued for its retry`, error),
    ).catch((error: unknown) => problems.tell("Failed runs cannot be read", error));
    await pause(POLL_MS, controls.stop);
  }
}
