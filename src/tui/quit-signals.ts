import { constants } from "node:os";

const QUIT_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/**
 * Calls `quit` instead of letting a signal end the process, so that the terminal can be put back as it was.
 * Gives the function that ends this.
 */
export function quitOnSignals(quit: () => void, ignores?: (signal: NodeJS.Signals) => boolean): () => void {
  const onSignal = (signal: NodeJS.Signals): void => {
    if (ignores?.(signal)) return;
    process.exitCode = 128 + constants.signals[signal];
    quit();
  };
  for (const signal of QUIT_SIGNALS) process.on(signal, onSignal);
  return () => {
    for (const signal of QUIT_SIGNALS) process.off(signal, onSignal);
  };
}
