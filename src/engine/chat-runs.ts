import { join } from "node:path";
import type { JsonObject } from "../base/json.ts";
import type { ConversationEvent } from "../conversation/events.ts";
import type { Executor } from "../runtime/executor.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { Journal } from "../runtime/journal.ts";
import { afterDecision } from "../runtime/resumption.ts";
import type { PendingDecision, RunControls, Runner } from "../runtime/runner.ts";
import type { RunResumed } from "../store/events.ts";
import type { RunState } from "../store/run-state.ts";
import { Secrets } from "../values/secrets.ts";
import type { RunLauncher } from "./run-launcher.ts";

export const CHAT_DAG = "dagwright-chat";
export const CHAT_STEP = "agent";
const CHAT_ACTION = "chat.author";

/** The stored text must load, for `stop` and `rm`. Its step gets its real action only while a chat runs it. */
const CHAT_TEXT = `name: ${CHAT_DAG}
dotenv: []
max_clean_up_time_sec: 2
steps:
  - { id: ${CHAT_STEP}, action: noop }
`;

const GO_ON: RunResumed = { type: "run.resumed", cause: "retry", reopened: [CHAT_STEP], reset: [] };

/** One stretch of a chat's work, from a message to its answer. */
export interface ChatWork {
  readonly executor: Executor;
  readonly workingDir: string;
  /** For the chat steps of the DAGs that it runs. */
  readonly defaultLlm: JsonObject | undefined;
  /** Undefined for a new chat. */
  readonly earlier: RunState | undefined;
  readonly decision?: PendingDecision;
}

/**
 * A chat is a run of one step, which ends with each answer and is resumed by the next message.
 * So a chat that waits for its user owns nothing, and quitting or dying then is no event at all.
 */
export class ChatRuns {
  readonly #launcher: RunLauncher;
  readonly #path: string;

  constructor(launcher: RunLauncher, home: string) {
    this.#launcher = launcher;
    this.#path = join(home, "agent", "chat.yaml");
  }

  run(
    { executor, workingDir, defaultLlm, earlier, decision }: ChatWork,
    controls: RunControls,
  ): Promise<RunState> {
    const file = this.#launcher.host.dags.restore({ path: this.#path, text: CHAT_TEXT }, undefined);
    const [dag] = file.dags;
    const steps = dag.steps.map((step) => ({ ...step, action: CHAT_ACTION }));
    const loaded: LoadedDag = { file, dag: { ...dag, steps } };
    const work = (runner: Runner): Promise<RunState> =>
      earlier
        ? runner.resume(earlier, decision ? afterDecision(loaded.dag, earlier) : GO_ON, decision)
        : runner.start({ params: { entries: [] }, trigger: "chat", workingDir });
    const options = { executors: { [CHAT_ACTION]: executor }, host: { defaultLlm } };
    return this.#launcher.launch(loaded, controls, earlier, work, options);
  }

  /** Adds to a chat that is not running, and leaves its status as it is. The events must be masked already. */
  annotate(state: RunState, ...events: ConversationEvent[]): Promise<void> {
    const deps = { store: this.#launcher.host.store, secrets: new Secrets(), listener: undefined };
    return new Journal(state, deps).record(...events.map((event) => ({ ...event, step: CHAT_STEP })));
  }
}

export function isChat({ started }: RunState): boolean {
  return started.trigger === "chat";
}
