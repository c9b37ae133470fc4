// A run's events as lines for a person, and the file `run.log` that keeps them.

import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { oneLine } from "../base/display-text.ts";
import { formatDuration } from "../base/format.ts";
import { jsonToText } from "../base/json.ts";
import type { Entry } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";

export const RUN_LOG_NAME = "run.log";
/** Not for longer, so that a run that waits holds no descriptor, and a log that was removed is begun again. */
const KEPT_OPEN_MS = 50;
const EXCERPT = 120;
const LONGEST_LINE = 1000;

/** The lines that tell a person how a run went. They only repeat the journal, so a failure to write is ignored. */
export class RunLog {
  #open: { readonly folder: string; readonly fd: number; readonly timer: NodeJS.Timeout } | undefined;

  add(folder: string, at: number, line: string): void {
    try {
      if (this.#open?.folder !== folder) this.close();
      this.#open ??= {
        folder,
        fd: openSync(join(folder, RUN_LOG_NAME), "a"),
        timer: setTimeout(() => this.close(), KEPT_OPEN_MS).unref(),
      };
      writeSync(this.#open.fd, `${new Date(at).toISOString()} ${line}\n`);
    } catch {
      // A step may have cleared its folder.
    }
  }

  close(): void {
    if (!this.#open) return;
    const { fd, timer } = this.#open;
    this.#open = undefined;
    clearTimeout(timer);
    try {
      closeSync(fd);
    } catch {
      // A network file system reports a failed write here.
    }
  }
}

/** One plain line for an event that has been applied to `state`, or nothing for bookkeeping. */
export function describeEvent(entry: Entry, state: RunState): string | undefined {
  const text = describe(entry, state);
  const subject = "step" in entry ? `${state.started.dag}/${entry.step}` : state.started.dag;
  return text === undefined ? undefined : oneLine(`${subject}: ${text}`, LONGEST_LINE);
}

function describe(entry: Entry, state: RunState): string | undefined {
  switch (entry.type) {
    case "run.started":
      return `run ${state.runId} started`;
    case "run.resumed":
      if (entry.takeover) return `run ${state.runId} is taken over, since its worker was lost`;
      if (entry.cause === "loss")
        return `run ${state.runId} has no retry left, and is taken up for its handlers`;
      return `run ${state.runId} ${entry.automatic ? `gets automatic retry ${state.automaticRetries}` : "resumed"}`;
    case "run.queued": {
      if (entry.queue === undefined) return `run ${state.runId} waits for a worker`;
      const until = entry.notBefore === undefined ? "" : ` until ${new Date(entry.notBefore).toISOString()}`;
      return `run ${state.runId} waits in queue ${entry.queue}${until}`;
    }
    case "run.claimed":
      return `run ${state.runId} ${entry.worker === undefined ? "taken from its queue" : `taken by worker ${entry.worker}`}`;
    case "run.finished":
      return `run ${entry.status} after ${formatDuration(entry.at - state.attemptStartedAt)}`;
    case "run.warning":
    case "conversation.notice":
      return `warning: ${entry.text}`;
    case "step.started": {
      const { attempts } = state.step(entry.step);
      return attempts > 1 ? `started (attempt ${attempts})` : "started";
    }
    case "step.retrying": {
      const wait = formatDuration(entry.waitMs);
      return entry.cause === "repeat" ? `repeating in ${wait}` : `retrying in ${wait}: ${entry.result.error}`;
    }
    case "step.finished": {
      const detail = entry.result.question?.prompt ?? entry.result.error;
      return detail ? `${entry.result.status}: ${detail}` : entry.result.status;
    }
    case "step.answered":
      return entry.answer.replace("_", " ");
    case "conversation.started":
      return `asking ${entry.model} (${entry.provider})`;
    case "call.started":
      return `calls ${entry.tool} ${oneLine(jsonToText(entry.arguments), EXCERPT)}`;
    case "conversation.compacted":
      return "the context is full, so older turns were compacted";
    case "call.waiting":
      return `call ${entry.callId} waits for a person`;
    case "call.answered":
      return `call ${entry.callId} ${entry.approved ? "approved" : "rejected"}`;
    case "call.finished":
      return `call ${entry.status}: ${oneLine(entry.result, EXCERPT)}`;
    default:
      return undefined;
  }
}
