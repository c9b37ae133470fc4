import { oneLine } from "../../base/display-text.ts";
import { isJsonObject } from "../../base/json.ts";
import type { CallState, Exchange, Thread } from "../../conversation/thread.ts";
import type { Dag } from "../../dag/dag.ts";

export const MOST_RUNS = 5;
export const SET_TASK_STATUS = "set_task_status";
export const RETRY_NOTE =
  "A person has retried this run. Any task that had failed is open again, and steps may be run again. Go on.";

export interface Task {
  readonly name: string;
  readonly description: string;
}

export interface TaskState extends Task {
  readonly status: string;
  readonly reason?: string;
}

export function tasksOf({ blocks }: Dag): Task[] {
  return [blocks.tasks]
    .flat()
    .filter(isJsonObject)
    .map(({ name, description }) => ({ name: String(name), description: String(description) }));
}

/** How an agent stands. It is read from the conversation each time, so a resumed run needs nothing else. */
export class Progress {
  readonly #thread: Thread;
  readonly #tasks: readonly Task[];

  constructor(thread: Thread, tasks: readonly Task[]) {
    this.#thread = thread;
    this.#tasks = tasks;
  }

  get tasks(): TaskState[] {
    const states = new Map(
      this.#tasks.map((task): [string, TaskState] => [task.name, { ...task, status: "open" }]),
    );
    for (const exchange of this.#thread.exchanges) {
      if (isRetryNote(exchange)) {
        for (const state of states.values())
          if (state.status === "failed")
            states.set(state.name, { ...state, status: "open", reason: undefined });
      }
      for (const { part, outcome, arguments: given } of exchange.calls) {
        if (part.name !== SET_TASK_STATUS || outcome?.status !== "succeeded" || !isJsonObject(given))
          continue;
        const state = states.get(String(given.task));
        const reason = given.reason ? String(given.reason) : undefined;
        if (state) states.set(state.name, { ...state, status: String(given.status), reason });
      }
    }
    return [...states.values()];
  }

  /** What the controller prints. */
  get summary(): string {
    return this.tasks
      .map(({ name, status, reason }) => `${name}: ${status}${reason ? ` (${oneLine(reason, 1000)})` : ""}\n`)
      .join("");
  }

  named(status: "open" | "failed"): string[] {
    return this.tasks.filter((task) => task.status === status).map(({ name }) => name);
  }

  /** Each retry of a run that had come to an end grants the limits afresh. */
  get retries(): number {
    return this.#thread.exchanges.filter(isRetryNote).length;
  }

  /** A person rejected a step after it had run. Refusing consent to a call is another matter, and ends nothing. */
  get rejected(): boolean {
    return this.#calls.some(
      ({ outcome, decision }) => outcome?.status === "denied" && decision?.approved !== false,
    );
  }

  /** How many times in a row the model has been told to go on. */
  get nudges(): number {
    const lastCall = this.#sinceRetry.findLastIndex(({ calls }) => calls.length > 0);
    return this.#sinceRetry
      .slice(lastCall + 1)
      .filter(({ message, opening }) => message.role === "user" && !opening).length;
  }

  runsOf(tool: string): number {
    return this.#calls.filter(
      ({ part, outcome }) => part.name === tool && outcome && !["invalid", "denied"].includes(outcome.status),
    ).length;
  }

  get #sinceRetry(): Exchange[] {
    const { exchanges } = this.#thread;
    return exchanges.slice(exchanges.findLastIndex(isRetryNote) + 1);
  }

  get #calls(): CallState[] {
    return this.#sinceRetry.flatMap(({ calls }) => calls);
  }
}

function isRetryNote({ message }: Exchange): boolean {
  return message.role === "user" && message.text === RETRY_NOTE;
}
