import type { RunListener } from "../runtime/host.ts";
import { describeEvent } from "../runtime/run-log.ts";
import type { Logger } from "./types.ts";

export function log(logger: Logger | undefined, level: keyof Logger, line: string): void {
  try {
    logger?.[level](line);
  } catch {
    // The line is also in the journal or the file, and a broken logger must not fail a run.
  }
}

export function logEvents(logger: Logger | undefined): RunListener {
  return (event, state) => {
    if (logger === undefined || event.type === "reply.delta") return;
    const line = describeEvent(event, state);
    const isWarning = event.type === "run.warning" || event.type === "conversation.notice";
    if (line !== undefined) log(logger, isWarning ? "warn" : "info", line);
  };
}
