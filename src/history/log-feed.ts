import type { Entry } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { FollowedRun } from "./followed-run.ts";
import type { History } from "./history.ts";
import { type AttemptLogs, type LogStream, type RunFile, readBytes } from "./run-files.ts";

const TAIL_BLOCK_BYTES = 64 * 1024;
const NEWLINE = 10;

export interface LogChoice {
  readonly step?: string;
  readonly streams: readonly LogStream[];
  /** `last` leaves out the attempts that were already superseded when the feed began. */
  readonly attempt?: number | "last";
  readonly children: boolean;
  /** Of each log that was there when the feed began, only so many lines. */
  readonly tail?: number;
}

export interface LogSource {
  readonly runId: string;
  readonly dag: string;
  readonly step: string;
  readonly attempt: number;
  readonly stream: LogStream | "merged";
}

/** Pieces of one log have the same `source` object. */
export interface LogPiece {
  readonly source: LogSource;
  readonly bytes: Buffer;
}

interface Reader {
  readonly source: LogSource;
  readonly file: RunFile;
  offset: number;
}

/** A run's logs in the order that its steps started, a piece at a time. Each `read` gives what is new. */
export class LogFeed {
  readonly #run: FollowedRun;
  /** The events that bear on logs and have not been acted on. */
  readonly #pending: Entry[];
  readonly #history: History;
  readonly #choice: LogChoice;
  readonly #readers: Reader[] = [];
  /** By step, the readers of the attempt that is under way. */
  readonly #open = new Map<string, Reader[]>();
  readonly #attempts = new Map<string, number>();
  readonly #children = new Map<string, LogFeed>();
  #isFirstRead: boolean;

  private constructor(
    history: History,
    run: FollowedRun,
    pending: Entry[],
    choice: LogChoice,
    isFirstRead: boolean,
  ) {
    this.#history = history;
    this.#run = run;
    this.#pending = pending;
    this.#choice = choice;
    this.#isFirstRead = isFirstRead;
  }

  /** `isFirstRead` is false for a child that began while its parent was being followed: `tail` must not cut its logs. */
  static async open(
    history: History,
    runId: string,
    choice: LogChoice,
    isFirstRead = true,
  ): Promise<LogFeed> {
    const pending: Entry[] = [];
    const see = (entry: Entry): void => void (/^(step|child)\./.test(entry.type) && pending.push(entry));
    return new LogFeed(
      history,
      await FollowedRun.open(history, runId, { see }),
      pending,
      choice,
      isFirstRead,
    );
  }

  /** As it was when the last `read` began. */
  get state(): RunState {
    return this.#run.state;
  }

  async *read(): AsyncIterable<LogPiece> {
    await this.#run.refresh();
    for (const entry of this.#pending.splice(0)) yield* this.#take(entry);
    // The first read takes each log once, so that it comes in one stretch even while it grows.
    if (this.#isFirstRead) {
      this.#isFirstRead = false;
      return;
    }
    for (const child of this.#children.values()) if (!hasEnded(child.state)) yield* child.read();
    // A process that a step left in the background may have written since the step ended.
    yield* drain(hasEnded(this.state) ? this.#readers : [...this.#open.values()].flat());
  }

  async *#take(entry: Entry): AsyncIterable<LogPiece> {
    if (entry.type === "step.started" || entry.type === "step.retrying" || entry.type === "step.finished") {
      if (!this.#isFirstRead) yield* drain(this.#open.get(entry.step) ?? []);
      this.#open.delete(entry.step);
    }
    if (entry.type === "step.started") yield* drain(await this.#begin(entry));
    if (entry.type === "child.started" || entry.type === "child.finished") {
      const { children, step = entry.step } = this.#choice;
      if (children && step === entry.step) yield* this.#readChild(entry.childRunId);
    }
  }

  async #begin(entry: Extract<Entry, { type: "step.started" }>): Promise<Reader[]> {
    const { state } = this;
    const attempt = (this.#attempts.get(entry.step) ?? 0) + 1;
    this.#attempts.set(entry.step, attempt);
    const logs = this.#history.files.logsOf(state.runId, entry, attempt);
    if (!this.#isChosen(logs)) return [];
    const { streams, tail } = this.#choice;
    const readers: Reader[] = [];
    for (const stream of logs.merged ? streams.slice(0, 1) : streams) {
      const file = logs[stream];
      const { runId, step } = logs;
      const source = {
        runId,
        dag: state.started.dag,
        step,
        attempt,
        stream: logs.merged ? "merged" : stream,
      } as const;
      readers.push({
        source,
        file,
        offset: this.#isFirstRead && tail !== undefined ? await startOfTail(file, tail) : 0,
      });
    }
    this.#readers.push(...readers);
    this.#open.set(entry.step, readers);
    return readers;
  }

  #isChosen(logs: AttemptLogs): boolean {
    const { step = logs.step, attempt = logs.attempt } = this.#choice;
    if (step !== logs.step) return false;
    if (attempt !== "last") return attempt === logs.attempt;
    return !this.#isFirstRead || logs.attempt === this.state.step(step).attempts;
  }

  async *#readChild(runId: string): AsyncIterable<LogPiece> {
    if (this.#isFirstRead && this.#children.has(runId)) return;
    const choice = { ...this.#choice, step: undefined };
    const child =
      this.#children.get(runId) ?? (await LogFeed.open(this.#history, runId, choice, this.#isFirstRead));
    this.#children.set(runId, child);
    yield* child.read();
  }
}

export function hasEnded({ status }: RunState): boolean {
  return status !== "running" && status !== "queued" && status !== "waiting";
}

/** Stops at each log's present size, so that a step that writes without pause holds up no other. */
async function* drain(readers: readonly Reader[]): AsyncIterable<LogPiece> {
  for (const reader of readers) {
    const end = await reader.file.size();
    // The step has emptied its own log.
    if (end < reader.offset) reader.offset = 0;
    for await (const bytes of reader.file.read({ start: reader.offset, end })) {
      reader.offset += bytes.length;
      yield { source: reader.source, bytes };
    }
  }
}

async function startOfTail(file: RunFile, lines: number): Promise<number> {
  const size = await file.size();
  if (lines === 0) return size;
  let left = lines;
  // A line break that ends the log begins no line.
  for (let end = size - 1; end > 0; end -= TAIL_BLOCK_BYTES) {
    const start = Math.max(0, end - TAIL_BLOCK_BYTES);
    const block = await readBytes(file, start, end);
    for (let at = block.length - 1; at >= 0; at--)
      if (block[at] === NEWLINE && --left === 0) return start + at + 1;
  }
  return 0;
}
