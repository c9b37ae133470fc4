import { join } from "node:path";
import type { JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { ConversationEvent } from "../conversation/events.ts";
import { type Executor, withExecutors } from "../runtime/executor.ts";
import type { Host, LoadedDag } from "../runtime/host.ts";
import { Journal } from "../runtime/journal.ts";
import { afterDecision } from "../runtime/resumption.ts";
import { type PendingDecision, type RunControls, Runner } from "../runtime/runner.ts";
import { EXECUTORS } from "../steps/catalog.ts";
import type { RunResumed } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { Secrets } from "../values/secrets.ts";

export const CHAT_DAG = "dagwright-chat";
export const CHAT_STEP = "agent";
const CHAT_ACTION = "chat.author";

/** The stored text must load, for `stop` and `rm`. Its step gets its real action only while a chat carries it. */
const CHAT_TEXT = `name: ${CHAT_DAG}
dotenv: []
max_clean_up_time_sec: 2
steps:
  - { id: ${CHAT_STEP}, action: noop }
`;

const GO_ON: RunResumed = { type: "run.resumed", cause: "retry", reopened: [CHAT_STEP], reset: [] };

/** One stretch of a chat's work, from a message to its answer. */
export interface Spell {
  readonly executor: Executor;
  readonly workingDir: string;
  /** For the chat steps of the DAGs that it runs. */
  readonly defaultLlm: JsonObject | undefined;
  /** Undefined for a new chat. */
  readonly earlier: RunState | undefined;
  readonly answer?: PendingDecision;
}

/**
 * A chat is a run of one step, which ends with each answer and is resumed by the next message.
 * So a chat that waits for its user owns nothing, and quitting or dying then is no event at all.
 */
export class ChatRuns {
  readonly #host: Host;
  readonly #path: string;

  constructor(host: Host, home: string) {
    this.#host = host;
    this.#path = join(home, "agent", "chat.yaml");
  }

  carry(
    { executor, workingDir, defaultLlm, earlier, answer }: Spell,
    controls: RunControls,
  ): Promise<RunState> {
    const file = this.#host.dags.restore({ path: this.#path, text: CHAT_TEXT }, undefined);
    const [dag] = file.dags;
    const steps = dag.steps.map((step) => ({ ...step, action: CHAT_ACTION }));
    const loaded: LoadedDag = { file, dag: { ...dag, steps } };
    const executors = withExecutors(EXECUTORS, { [CHAT_ACTION]: executor });
    const runner = new Runner({ ...this.#host, defaultLlm }, executors, loaded, controls);
    if (!earlier) return runner.start({ params: { entries: [] }, trigger: "chat", workingDir });
    return runner.resume(earlier, answer ? afterDecision(loaded.dag, earlier) : GO_ON, answer);
  }

  /** Adds to a chat that is at rest, and leaves its status as it is. The events must be masked already. */
  annotate(state: RunState, ...events: ConversationEvent[]): Promise<void> {
    const setting = { store: this.#host.store, secrets: new Secrets(), listener: undefined };
    return new Journal(state, setting).record(...events.map((event) => ({ ...event, step: CHAT_STEP })));
  }
}

export function isChat({ started }: RunState): boolean {
  return started.trigger === "chat";
}

/** Its calls were each allowed by a person, in a folder as it was then. Nothing but the chat may go on with it. */
export function refuseChat(state: RunState, command: string): void {
  if (!isChat(state)) return;
  throw new UserError(`Run ${state.runId} is a chat, so there is nothing to ${command}.`, {
    command: `Go on with "dagwright chat --resume ${state.runId}", or read it with "dagwright transcript --run-id ${state.runId}".`,
    request: "Resume the chat at a terminal.",
  });
}
