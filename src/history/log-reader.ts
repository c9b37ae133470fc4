import { pause } from "../base/async.ts";
import { NotFoundError } from "../base/user-error.ts";
import { describeEvent } from "../runtime/run-log.ts";
import type { Entry } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { FollowedRun, type LiveEvents, type Observer, POLL_MS } from "./followed-run.ts";
import type { History } from "./history.ts";
import type { LogChunk, LogEvents, LogQuery } from "./rest-types.ts";
import { type RunFile, readBytes } from "./run-files.ts";

const DEFAULT_CHUNK_BYTES = 64 * 1024;
const UNENDED: readonly string[] = ["not_started", "queued", "running", "retrying", "waiting"];
/** In UTF-8, a character has up to this many bytes after its first. */
const MOST_CONTINUATION_BYTES = 3;

type StepStarted = Extract<Entry, { type: "step.started" }>;

/** One log of a run, whole, in pieces or as it grows. */
export class LogReader {
  readonly #history: History;
  readonly #run: FollowedRun;
  readonly #finder: LogFinder;
  readonly #query: LogQuery;

  private constructor(history: History, run: FollowedRun, finder: LogFinder, query: LogQuery) {
    this.#history = history;
    this.#run = run;
    this.#finder = finder;
    this.#query = query;
  }

  static async open(history: History, runId: string, query: LogQuery): Promise<LogReader> {
    const { step, attempt = 0 } = query;
    const finder = new LogFinder(step);
    const run = await FollowedRun.open(history, runId, finder);
    if (step !== undefined && !run.state.steps.has(step))
      throw new NotFoundError(
        `Run ${runId} has no step "${step}". Give a name from its "steps" or "handlers".`,
      );
    if (attempt > finder.starts.length)
      throw new NotFoundError(
        `There is no attempt ${attempt}. Name a step, and one of the attempts that it has had.`,
      );
    return new LogReader(history, run, finder, query);
  }

  get file(): RunFile {
    const started = this.#started;
    if (!started) return memoryFile("run.log", Buffer.from(this.#finder.text));
    const logs = this.#history.files.logsOf(this.#run.state.runId, started, this.#attempt);
    return logs[this.#query.stream ?? "stdout"];
  }

  chunk(from: number = this.#query.from ?? 0): Promise<LogChunk> {
    return readChunk(this.file, from, this.#query.limit ?? DEFAULT_CHUNK_BYTES, this.#live);
  }

  async *events(signal: AbortSignal): LiveEvents<LogEvents> {
    let chunk = await this.chunk();
    yield ["chunk", chunk];
    while (!signal.aborted) {
      const caughtUp = chunk.to >= chunk.size || chunk.to === chunk.from;
      if (caughtUp && !chunk.live) return;
      const before = { started: this.#started, live: chunk.live };
      if (caughtUp) {
        await pause(POLL_MS, signal);
        // The state is read before the file, so a log that is said to have ended has been read to its end.
        await this.#run.refresh();
      }
      const isNew = before.started !== undefined && before.started !== this.#started;
      if (isNew) yield ["reset", {}];
      chunk = await this.chunk(isNew ? 0 : chunk.to);
      yield isNew || chunk.text !== "" || chunk.live !== before.live ? ["chunk", chunk] : undefined;
    }
  }

  get #attempt(): number {
    return this.#query.attempt ?? this.#finder.starts.length;
  }

  get #started(): StepStarted | undefined {
    return this.#finder.starts[this.#attempt - 1];
  }

  get #live(): boolean {
    const { state } = this.#run;
    const { step } = this.#query;
    if (!UNENDED.includes(state.status) || this.#attempt < this.#finder.starts.length) return false;
    return step === undefined || UNENDED.includes(state.step(step).result.status);
  }
}

/** Collects a step's attempts from a run's events. With no step it builds the run's own log, a line for each event. */
class LogFinder implements Observer {
  readonly starts: StepStarted[] = [];
  text = "";
  readonly #step: string | undefined;

  constructor(step: string | undefined) {
    this.#step = step;
  }

  see(entry: Entry, state: RunState): void {
    if (entry.type === "step.started" && entry.step === this.#step) this.starts.push(entry);
    const line = this.#step === undefined ? describeEvent(entry, state) : undefined;
    if (line !== undefined) this.text += `${new Date(entry.at).toISOString()} ${line}\n`;
  }
}

export function memoryFile(name: string, bytes: Buffer): RunFile {
  return {
    name,
    size: async () => bytes.length,
    async *read({ start, end } = {}) {
      yield bytes.subarray(start, end);
    },
  };
}

/** A range of a log as text, moved to the edges of characters. A negative `from` counts from the end. */
export async function readChunk(
  file: RunFile,
  from: number,
  limit: number,
  live: boolean,
): Promise<LogChunk> {
  const size = await file.size();
  const start = from < 0 ? Math.max(0, size + from) : Math.min(from, size);
  const bytes = await readBytes(file, start, Math.min(size, start + limit + MOST_CONTINUATION_BYTES));
  const isContinuation = (at: number): boolean => ((bytes[at] ?? 0) & 0xc0) === 0x80;
  let [head, end] = [0, Math.min(limit, bytes.length)];
  // A character belongs to the range that it begins in, so neighbouring ranges neither overlap nor leave a gap.
  while (start > 0 && head < MOST_CONTINUATION_BYTES && isContinuation(head)) head++;
  while (isContinuation(end)) end++;
  if (live && start + end === size) end = Math.max(head, end - unfinishedBytes(bytes));
  return { from: start + head, to: start + end, size, text: bytes.toString("utf8", head, end), live };
}

/** How many of the last bytes are a character that is still being written. */
function unfinishedBytes(bytes: Buffer): number {
  for (let count = 1; count <= MOST_CONTINUATION_BYTES; count++) {
    const byte = bytes.at(-count) ?? 0;
    if (byte < 0x80) return 0;
    if (byte >= 0xc0) return count < Math.clz32(~(byte << 24)) ? count : 0;
  }
  return 0;
}
