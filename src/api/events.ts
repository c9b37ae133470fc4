import type { LiveEvent } from "../runtime/host.ts";
import type { RunState } from "../store/run-state.ts";
import type { RunEvent } from "./types.ts";

/** Fields are picked one by one, so that a change to the journal cannot change the public events. */
export function publicEvent(event: LiveEvent, state: RunState): RunEvent | undefined {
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
export class EventLog {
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
