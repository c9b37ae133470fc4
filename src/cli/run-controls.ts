import type { RunFiles } from "../history/run-files.ts";
import type { RunControls } from "../runtime/runner.ts";
import { openProgress } from "../tui/progress.ts";
import { terminalAsker } from "./ask-person.ts";
import { insists, withStopSignals } from "./stop-signals.ts";

/** While `run` lasts its progress is shown, a terminal is asked its questions, and Ctrl-C stops it. */
export async function withControls<T>(
  quiet: boolean,
  run: (controls: RunControls) => Promise<T>,
  files?: RunFiles,
): Promise<T> {
  const progress = await openProgress(process.stderr, quiet, files);
  const [stop, force] = [new AbortController(), new AbortController()];
  let stoppedAt: number | undefined;
  const interrupt = (signal: NodeJS.Signals): void => {
    if (stoppedAt === undefined) progress.say("Stopping. Press Ctrl-C again to kill what is left.");
    stoppedAt ??= Date.now();
    // Judged first: stopping reads the process table, which on a busy machine outlasts an echo.
    const isSecond = insists(signal, stoppedAt);
    stop.abort();
    if (isSecond) force.abort();
  };
  const controls = {
    listener: progress.listener,
    ask: terminalAsker(progress),
    stop: stop.signal,
    force: force.signal,
  };
  try {
    return await withStopSignals(interrupt, () => run(controls));
  } finally {
    progress.close();
  }
}
