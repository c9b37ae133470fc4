import { createLogUpdate } from "log-update";
import { oneLine } from "../base/display-text.ts";
import type { RunFiles } from "../history/run-files.ts";
import type { LiveEvent, RunListener } from "../runtime/host.ts";
import { readTail } from "../runtime/output-stream.ts";
import { type CallRecord, runRecord, stepRecord } from "../store/records.ts";
import { runKind } from "../store/run-kinds.ts";
import type { RunState } from "../store/run-state.ts";
import { indent, safeLines } from "./format.ts";
import { callHeading, runHeading, stepHeading } from "./run-view.ts";
import { Style } from "./style.ts";

const FRAME_MS = 100;
const REPLY_CHARACTERS = 2000;
const REPLY_LINES = 4;
const TAIL_BYTES = 400;
const STORED_TAIL_MS = 500;

type OpenCall = Pick<CallRecord, "tool" | "arguments" | "status" | "durationMs">;

interface Active {
  readonly state: RunState;
  readonly step: string;
  readonly depth: number;
  /** The end of the reply that is being written. */
  reply: string;
  readonly calls: Map<string, OpenCall>;
  /** The end of its log, when that comes from the store, and when to ask again. */
  stored?: { readonly tail: string; readonly until: number };
}

/** What has ended scrolls up as lasting lines; what is running is redrawn beneath them. */
export class LiveProgress {
  readonly #stream: NodeJS.WriteStream;
  readonly #style: Style;
  readonly #screen: ReturnType<typeof createLogUpdate>;
  readonly #timer: NodeJS.Timeout;
  readonly #active = new Map<string, Active>();
  readonly #depths = new Map<string, number>();
  #ended: string[] = [];
  #paused = false;
  readonly #files: RunFiles | undefined;

  constructor(stream: NodeJS.WriteStream, files?: RunFiles) {
    this.#files = files;
    this.#stream = stream;
    this.#style = new Style(stream);
    // Hiding the cursor would install an exit hook that ends the process on Ctrl-C before the run has stopped.
    this.#screen = createLogUpdate(stream, { showCursor: true });
    // A timer that fell due during a suspension fires before the signal is heard, and an immediate after.
    this.#timer = setInterval(() => setImmediate(() => this.#draw()), FRAME_MS);
    process.on("SIGCONT", this.#startAfresh);
  }

  /** After Ctrl-Z, the lines above the cursor are the shell's and must not be erased. */
  readonly #startAfresh = (): void => this.#screen.done();

  readonly listener: RunListener = (event, state) => {
    const parent = state.started.parentRunId;
    const depth = parent === undefined ? 0 : (this.#depths.get(parent) ?? 0) + 1;
    this.#depths.set(state.runId, depth);
    if (event.type === "run.finished" && depth === 0)
      this.#ended.push(runHeading(runRecord(state), this.#style));
    else if (event.type === "run.warning" || event.type === "conversation.notice") {
      this.say(event.text);
    } else if ("step" in event) this.#follow(event, state, depth);
  };

  say(text: string): void {
    this.#ended.push(this.#style.paint("yellow", `! ${oneLine(text, 500)}`));
  }

  async whilePaused<T>(work: () => Promise<T>): Promise<T> {
    this.#draw();
    this.#screen.clear();
    this.#paused = true;
    return work().finally(() => {
      this.#paused = false;
    });
  }

  close(): void {
    clearInterval(this.#timer);
    process.off("SIGCONT", this.#startAfresh);
    this.#active.clear();
    this.#draw();
    this.#screen.done();
  }

  #follow(event: LiveEvent & { step: string }, state: RunState, depth: number): void {
    const key = `${state.runId} ${event.step}`;
    const active = this.#active.get(key) ?? { state, step: event.step, depth, reply: "", calls: new Map() };
    if (event.type === "step.started") this.#active.set(key, active);
    if (event.type === "reply.delta")
      active.reply = (active.reply + event.delta.delta).slice(-REPLY_CHARACTERS);
    else active.reply = "";

    if (event.type === "conversation.compacted")
      this.say("The context is full, so older turns were compacted.");
    // A call that began in an earlier process is known from the journal.
    const begun = (callId: string): OpenCall | undefined => {
      const started = state
        .step(event.step)
        .conversation.findLast((past) => past.type === "call.started" && past.callId === callId);
      return started?.type === "call.started"
        ? { ...started, status: "running", durationMs: null }
        : undefined;
    };
    const running = (event.type === "call.started" || event.type === "call.resumed") && begun(event.callId);
    if (running) active.calls.set(event.callId, running);
    const call = event.type === "call.finished" && begun(event.callId);
    if (call) {
      active.calls.delete(event.callId);
      const result = this.#style.paint("dim", `  → ${this.#fitted(event.result, 2 * depth + 6)}`);
      this.#ended.push(
        ...indent([callHeading({ ...call, ...event }, this.#style), result], "  ".repeat(depth + 1)),
      );
    }
    if (event.type === "step.finished") {
      this.#active.delete(key);
      // A tool's own steps are summed up by its call.
      if (!runKind(state.started.trigger).isToolCall) this.#ended.push(this.#heading(active));
    }
  }

  #draw(): void {
    if (this.#paused) return;
    if (this.#ended.length > 0) {
      // Not `persist`, which drops the lines that are more than the screen has rows for.
      this.#screen.clear();
      this.#stream.write(`${this.#ended.join("\n")}\n`);
    }
    this.#ended = [];
    const room = Math.max(3, (this.#stream.rows || 24) - 4);
    const shown = [...this.#active.values()].slice(0, room);
    const lines = shown.flatMap((active) => [
      this.#heading(active),
      ...indent(this.#details(active), "  ".repeat(active.depth + 1)),
    ]);
    const crowded = lines.length > room || shown.length < this.#active.size;
    if (crowded)
      this.#screen([...lines.slice(0, room), `… ${this.#active.size} steps are running`].join("\n"));
    else if (lines.length > 0) this.#screen(lines.join("\n"));
    else this.#screen.clear();
  }

  #heading({ state, step, depth }: Active): string {
    const record = stepRecord(state.step(step), state);
    const name = depth === 0 ? step : `${state.started.dag}/${step}`;
    return "  ".repeat(depth) + stepHeading({ ...record, name }, this.#style);
  }

  #details(active: Active): string[] {
    const { depth, reply, calls } = active;
    if (calls.size > 0) return [...calls.values()].map((call) => callHeading(call, this.#style));
    const lines =
      reply === "" ? safeLines(this.#tail(active)).slice(-1) : safeLines(reply.trimEnd()).slice(-REPLY_LINES);
    return lines
      .filter((line) => line !== "")
      .map((line) => this.#style.paint("dim", reply === "" ? this.#fitted(line, 2 * depth + 2) : line));
  }

  #tail(active: Active): string {
    const { state, step, stored } = active;
    const { stdoutFile = "" } = state.step(step);
    if (!this.#files || !state.place?.freshFolder) return readTail(stdoutFile, TAIL_BYTES);
    const tail = stored?.tail ?? "";
    if (stored && performance.now() < stored.until) return tail;
    active.stored = { tail, until: Number.POSITIVE_INFINITY };
    // A store that cannot be read is reported by whatever follows the run.
    void this.#files
      .tail(state.runId, stdoutFile, TAIL_BYTES)
      .catch(() => tail)
      .then((read) => {
        active.stored = { tail: read, until: performance.now() + STORED_TAIL_MS };
      });
    return tail;
  }

  #fitted(text: string, margin: number): string {
    return oneLine(text, Math.max(20, (this.#stream.columns || 80) - margin));
  }
}
