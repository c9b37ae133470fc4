import type { LiveEvent, RunListener } from "../runtime/host.ts";
import { runRecord } from "../store/records.ts";
import type { RunState } from "../store/run-state.ts";
import { DagwrightError, rethrow } from "./error.ts";
import { sharedSignal, unlessAborted } from "./lifetime.ts";
import type { Engine, Run, RunEvent, RunRecord, RunStatus } from "./types.ts";

const NOT_FAILURES: readonly RunStatus[] = ["succeeded", "partially_succeeded", "waiting"];

/** A copy, since a record shares objects with the run's state, and through it with other engines. */
export function publicRecord(state: RunState): RunRecord {
  return structuredClone(runRecord(state));
}

/** Begins `work`, and gives its handle at the first event or on `begin`. What `work` throws before that is thrown here. */
export async function runHandle(
  engine: Pick<Engine, "status" | "stop">,
  work: (listener: RunListener, begin: (state: RunState) => void) => Promise<RunState>,
): Promise<Run> {
  const events = new EventLog();
  let begin: (state: RunState) => void = () => {};
  const begun = new Promise<RunState>((resolve) => {
    begin = resolve;
  });
  const ended = work((event, state) => {
    begin(state);
    const shown = publicEvent(event, state);
    if (shown) events.add(shown);
  }, begin).finally(() => events.end());
  // The race also listens to `ended` for good, so a failure that nobody waits for is not an unhandled one.
  const { runId, started } = await Promise.race([begun, ended]).catch(rethrow);
  const ref = Object.freeze({ runId, dag: started.dag });
  return {
    ref,
    status: () => engine.status(ref),
    stop: () => engine.stop(ref),
    async wait({ signal } = {}) {
      const run = publicRecord(await unlessAborted(ended, signal && sharedSignal(signal)).catch(rethrow));
      if (NOT_FAILURES.includes(run.status)) return run;
      throw new DagwrightError(`${run.dag} ${run.status} (run ${runId}). ${run.error ?? ""}`.trim(), { run });
    },
    async *events() {
      yield* events.read();
      await ended.catch(rethrow);
    },
  };
}

/** For a dry run, of which the journal knows nothing. */
export function unrecordedHandle(run: RunRecord): Run {
  const record = async (): Promise<RunRecord> => run;
  return {
    ref: { runId: run.runId, dag: run.dag },
    status: record,
    stop: record,
    wait: record,
    async *events() {},
  };
}

/** Fields are picked one by one, so that a change to the journal cannot change the public events. */
function publicEvent(event: LiveEvent, state: RunState): RunEvent | undefined {
  const where = { runId: state.runId, at: new Date("at" in event ? event.at : Date.now()).toISOString() };
  switch (event.type) {
    case "run.started":
      return { type: event.type, ...where, dag: event.dag, parentRunId: event.parentRunId ?? null };
    case "run.queued":
      return { type: event.type, ...where };
    case "run.resumed":
      return { type: event.type, ...where, ...(event.takeover && { takeover: true }) };
    case "run.claimed":
      return event.worker === undefined
        ? { type: "run.resumed", ...where }
        : { type: event.type, ...where, worker: event.worker };
    case "run.finished":
      return { type: event.type, ...where, status: event.status, error: event.error ?? null };
    case "step.started":
      return { type: event.type, ...where, step: event.step, attempt: state.step(event.step).attempts };
    case "step.finished": {
      const { status, error = null } = event.result;
      return { type: event.type, ...where, step: event.step, status, error };
    }
    case "reply.delta":
      return event.delta.type === "text"
        ? { type: "text", ...where, step: event.step, text: event.delta.delta }
        : undefined;
    case "call.started": {
      const { type, step, callId, tool } = event;
      return { type, ...where, step, callId, tool, arguments: structuredClone(event.arguments) };
    }
    case "call.waiting":
      return { type: event.type, ...where, step: event.step, callId: event.callId };
    case "call.finished": {
      const { type, step, callId, status, result } = event;
      return { type, ...where, step, callId, status, result };
    }
    case "run.warning":
    case "conversation.notice":
      return { type: "warning", ...where, text: event.text };
    default:
      return undefined;
  }
}

/** Keeps a run's events, so that each reader gets all of them, at its own pace. */
class EventLog {
  readonly #events: RunEvent[] = [];
  readonly #sleepers: (() => void)[] = [];
  #ended = false;

  add(event: RunEvent): void {
    this.#events.push(event);
    this.#wake();
  }

  end(): void {
    this.#ended = true;
    this.#wake();
  }

  async *read(): AsyncGenerator<RunEvent> {
    for (let next = 0; next < this.#events.length || !this.#ended; ) {
      const event = this.#events[next];
      if (event === undefined) await new Promise<void>((wake) => this.#sleepers.push(wake));
      else {
        next++;
        yield event;
      }
    }
  }

  #wake(): void {
    for (const wake of this.#sleepers.splice(0)) wake();
  }
}
