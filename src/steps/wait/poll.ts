import { pause } from "../../base/async.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import { Options } from "../options.ts";
import { readDuration } from "./time.ts";

const SHORTEST_INTERVAL_MS = 10;

/** Looks until `obstacle` finds none. Each new one is logged, so that a step that timed out shows why. */
export async function poll(
  context: StepContext,
  obstacle: () => Promise<string | undefined>,
): Promise<Execution> {
  const { signal, stderr } = context;
  const interval = Math.max(readDuration(Options.of(context), "poll_interval", "1s"), SHORTEST_INTERVAL_MS);
  for (let logged: string | undefined; ; await pause(interval, signal)) {
    signal.throwIfAborted();
    const found = await obstacle();
    if (found === undefined) return {};
    if (found !== logged && !signal.aborted) stderr.write(`Waiting: ${found}\n`);
    logged = found;
  }
}
