import { interruption, pause } from "../../base/async.ts";
import { Problems } from "../../dispatch/problems.ts";
import { drainQueues } from "../../dispatch/queue-drainer.ts";
import type { RunListener } from "../../runtime/host.ts";
import type { Placement } from "../../store/selector.ts";
import type { RunLauncher } from "../run-launcher.ts";
import { queueOwedRetries } from "./owed-retries.ts";
import type { DrainControls, Queues } from "./queues.ts";

const RETRY_POLL_MS = 250;

/** A scheduler's work on runs: it queues the retries that are owed, and carries what is queued. */
export async function drain(carrier: RunLauncher, queues: Queues, given: DrainControls): Promise<void> {
  const { onEvent, warn = () => {} } = given;
  // Signals of our own take any number of listeners.
  const [stopping, forcing] = [interruption([given.stop, given.force]), interruption([given.force])];
  const controls = { stop: stopping.signal, force: forcing.signal, listener: onEvent };
  const { stop } = controls;
  const carry = (runId: string, claimed: () => void): Promise<unknown> => {
    const listener: RunListener = (event, state) => {
      claimed();
      onEvent?.(event, state);
    };
    return queues.carry(runId, { ...controls, listener });
  };
  const retry = async (): Promise<void> => {
    const problems = new Problems(warn);
    while (!stop.aborted) {
      await queueOwedRetries(carrier, controls, (runId, error) =>
        problems.tell(`Run ${runId} could not be queued for its retry`, error),
      ).catch((error: unknown) => problems.tell("Failed runs cannot be read", error));
      await pause(RETRY_POLL_MS, stop);
    }
  };
  const limitOf = (queue: string): number => queues.limitOf(queue);
  const { workers } = carrier.host;
  const takes = async (placement: Placement): Promise<boolean> => {
    if (!workers || placement === "local") return true;
    return placement === undefined && !workers.distributed && (await workers.store.list()).length === 0;
  };
  try {
    await Promise.all([
      drainQueues({ store: carrier.host.store, stop, limitOf, takes, carry, warn }),
      retry(),
    ]);
  } finally {
    stopping.dispose();
    forcing.dispose();
  }
}
