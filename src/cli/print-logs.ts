import { pipeline } from "node:stream/promises";
import { StringDecoder } from "node:string_decoder";
import { setTimeout as sleep } from "node:timers/promises";
import { oneLine, stripControls } from "../base/display-text.ts";
import { didYouMean } from "../base/nearest.ts";
import { errorCode, UserError } from "../base/user-error.ts";
import type { History } from "../history/history.ts";
import { hasEnded, type LogChoice, LogFeed, type LogPiece, type LogSource } from "../history/log-feed.ts";
import { LOG_STREAMS } from "../history/run-files.ts";
import type { RunStatus } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { note, safeJson, stdoutStyle } from "./output.ts";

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

type Pieces = AsyncIterable<LogPiece>;

/** A colour code or a CR LF that the next piece may complete. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it looks for terminal codes
const UNFINISHED = /(?:\r|\x1b(?:\[[0-?]{0,64})?)$/;

/**
 * A heading stands wherever the log changes. A pipe gets the bytes as they are, and a terminal no control codes.
 * With `isOneLog` stdout holds nothing else, so the heading of a later attempt goes to stderr.
 */
async function* asText(pieces: Pieces, runId: string, isOneLog: boolean): AsyncIterable<string | Buffer> {
  let current: LogSource | undefined;
  let isMidLine = false;
  for await (const { source, bytes } of process.stdout.isTTY ? forTerminal(pieces) : pieces) {
    if (source !== current) {
      const heading = headingOf(source, runId);
      if (!isOneLog) yield `${isMidLine ? "\n" : ""}${stdoutStyle.paint("bold", heading)}\n`;
      else if (source.attempt > 1) note(heading);
    }
    current = source;
    isMidLine = bytes.at(-1) !== 10;
    yield bytes;
  }
  if (isMidLine && (process.stdout.isTTY || !isOneLog)) yield "\n";
}

/** One record for each log, written as it is read, since its text may not fit in memory. */
async function* asJsonList(pieces: Pieces): AsyncIterable<string> {
  let current: LogSource | undefined;
  for await (const { source, text } of decoded(pieces)) {
    if (source !== current)
      yield `${current ? '"},' : "["}\n  ${safeJson({ ...source, text: "" }).slice(0, -2)}`;
    current = source;
    yield safeJson(text).slice(1, -1);
  }
  yield current ? '"}\n]\n' : "[]\n";
}

async function* asJsonLines(pieces: Pieces): AsyncIterable<string> {
  for await (const { source, text } of decoded(pieces)) yield `${safeJson({ ...source, text })}\n`;
}

function headingOf({ runId, dag, step, attempt, stream }: LogSource, topRunId: string): string {
  const parts = [
    runId === topRunId ? step : `${dag} ${runId}, ${step}`,
    attempt > 1 ? `attempt ${attempt}` : "",
    stream === "merged" ? "" : stream,
  ];
  return `==> ${oneLine(parts.filter(Boolean).join(", "), 300)} <==`;
}

/** A character may be split between two pieces, with another log's between them. */
async function* decoded(pieces: Pieces): AsyncIterable<{ source: LogSource; text: string }> {
  const decoders = new Map<LogSource, StringDecoder>();
  for await (const { source, bytes } of pieces) {
    const decoder = decoders.get(source) ?? new StringDecoder("utf8");
    decoders.set(source, decoder);
    const text = decoder.write(bytes);
    if (text !== "") yield { source, text };
  }
  for (const [source, decoder] of decoders) {
    const text = decoder.end();
    if (text !== "") yield { source, text };
  }
}

/** Each state of a progress bar, which a CR would draw over the last, gets a line. */
async function* forTerminal(pieces: Pieces): Pieces {
  const held = new Map<LogSource, string>();
  for await (const piece of decoded(pieces)) {
    const { source } = piece;
    const text = (held.get(source) ?? "") + piece.text;
    const rest = UNFINISHED.exec(text.slice(-80))?.[0] ?? "";
    held.set(source, rest);
    const shown = stripControls(text.slice(0, text.length - rest.length).replace(/\r\n?/g, "\n"));
    if (shown !== "") yield { source, bytes: Buffer.from(shown) };
  }
}
