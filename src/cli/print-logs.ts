import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { didYouMean } from "../base/nearest.ts";
import { errorCode, UserError } from "../base/user-error.ts";
import type { History } from "../history/history.ts";
import { hasEnded, type LogChoice, LogFeed, type LogPiece } from "../history/log-feed.ts";
import { LOG_STREAMS } from "../history/run-files.ts";
import type { RunStatus } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { asJsonLines, asJsonList, asText } from "./log-formats.ts";
import { note } from "./output.ts";

const POLL_MS = 100;
const POLLS_BETWEEN_SETTLING = 10;

const WAITS: Partial<Record<RunStatus, string>> = {
  queued: "is queued, and waits for a scheduler to start it",
  waiting: "waits for an answer",
};

export interface LogsOptions extends Pick<LogChoice, "step" | "attempt" | "tail"> {
  readonly runId?: string;
  readonly stdout?: boolean;
  readonly stderr?: boolean;
  readonly all?: boolean;
  readonly follow?: boolean;
  readonly json?: boolean;
}

export async function printLogs(
  history: History,
  dag: string | undefined,
  options: LogsOptions,
): Promise<void> {
  const selected = await history.select({ dag, runId: options.runId });
  const { runId } = selected;
  const named = LOG_STREAMS.filter((stream) => options[stream]);
  const choice: LogChoice = {
    step: options.step === undefined ? undefined : stepNamed(selected, options.step),
    streams: named.length > 0 ? named : LOG_STREAMS,
    attempt: options.attempt,
    children: options.all ?? false,
    tail: options.tail,
  };
  const feed = await LogFeed.open(history, runId, choice);
  let isEmpty = true;
  async function* pieces(): AsyncIterable<LogPiece> {
    for await (const piece of options.follow ? follow(history, feed) : feed.read()) {
      isEmpty = false;
      yield piece;
    }
  }
  const isOneLog = choice.step !== undefined && named.length === 1 && !choice.children;
  const asJson = options.follow ? asJsonLines : asJsonList;
  try {
    const output = options.json ? asJson(pieces()) : asText(pieces(), runId, isOneLog);
    await pipeline(output, process.stdout, { end: false });
  } catch (error) {
    // A reader that leaves early, as `head` does, has had what it wanted.
    if (errorCode(error) === "EPIPE") return;
    throw error;
  }
  const { status, error } = feed.state;
  if (options.follow) note(`Run ${runId} ended: ${status}${error === undefined ? "" : `. ${error}`}`);
  else if (isEmpty && !options.json) note(whyEmpty(feed.state, choice));
}

async function* follow(history: History, feed: LogFeed): AsyncIterable<LogPiece> {
  const { state } = feed;
  let told: string | undefined;
  for (let polls = 1; ; polls++) {
    yield* feed.read();
    const isRetried = (await history.owedRetry(state)) !== undefined;
    // The retry may have been queued since the journal was read.
    if (hasEnded(state) && !isRetried && (await history.entries(state.runId, state.length)).length === 0)
      return;
    const news = isRetried ? "has failed, and waits for a scheduler to retry it" : WAITS[state.status];
    if (news !== undefined && news !== told) note(`Run ${state.runId} ${news}. Ctrl-C stops following it.`);
    told = news;
    await sleep(POLL_MS);
    // A run whose process dies writes no end of its own.
    if (polls % POLLS_BETWEEN_SETTLING === 0) await history.settleLost();
  }
}

function stepNamed({ runId, steps, started }: RunState, given: string): string {
  const name = steps.has(given) ? given : started.steps.find(({ id }) => id === given)?.name;
  if (name !== undefined) return name;
  const names = [...steps.keys()];
  throw new UserError(
    `Run ${runId} has no step "${given}".${didYouMean(given, names) || ` Its steps are ${names.join(", ")}.`}`,
  );
}

function whyEmpty(state: RunState, { step, attempt, children }: LogChoice): string {
  const steps = step === undefined ? [...state.steps.values()] : [state.step(step)];
  const subject = step === undefined ? `Run ${state.runId}` : `Step "${step}"`;
  const attempts = steps.reduce((most, { attempts }) => Math.max(most, attempts), 0);
  if (typeof attempt === "number" && attempt > attempts) return `${subject} has had no attempt ${attempt}.`;
  if (!children && steps.some(({ childRunIds }) => childRunIds.size > 0))
    return `${subject} has no such output of its own. For that of its child runs, add --all.`;
  if (!hasEnded(state)) return `${subject} has no such output yet. To wait for it, add --follow.`;
  return attempts === 0 ? `${subject} ran nothing.` : `${subject} has no such output.`;
}
