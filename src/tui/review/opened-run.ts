import { ConversationIndex } from "../../history/conversation-index.ts";
import { FollowedRun } from "../../history/followed-run.ts";
import type { History } from "../../history/history.ts";
import type { ConversationItem, ConversationView } from "../../history/rest-types.ts";
import type { AttemptLogs } from "../../history/run-files.ts";
import type { Entry } from "../../store/events.ts";
import type { RunState } from "../../store/run-state.ts";

export interface Attempt extends AttemptLogs {
  /** Where it began in the journal. */
  readonly position: number;
  /** In an agent DAG, the call that it ran for. */
  readonly callId: string | undefined;
}

/** All that the pages of one run show, kept up with the store. */
export class OpenedRun {
  readonly history: History;
  readonly attempts: readonly Attempt[];
  readonly #run: FollowedRun;
  readonly #index: ConversationIndex;
  #conversations: readonly ConversationView[] | undefined;

  private constructor(history: History, run: FollowedRun, index: ConversationIndex, attempts: Attempt[]) {
    this.history = history;
    this.attempts = attempts;
    this.#run = run;
    this.#index = index;
  }

  static async open(history: History, runId: string): Promise<OpenedRun> {
    const index = new ConversationIndex();
    const attempts: Attempt[] = [];
    const see = (entry: Entry, state: RunState): void => {
      if (entry.type !== "step.started") return;
      const { attempts: attempt, callId } = state.step(entry.step);
      attempts.push({ ...history.files.logsOf(runId, entry, attempt), position: state.length - 1, callId });
    };
    return new OpenedRun(history, await FollowedRun.open(history, runId, index, { see }), index, attempts);
  }

  get state(): RunState {
    return this.#run.state;
  }

  /** Their long texts are cut. */
  get conversations(): readonly ConversationView[] {
    this.#conversations ??= this.#index.since(0).conversations;
    return this.#conversations;
  }

  /** The item as it stands now, with nothing cut. */
  whole<Item extends ConversationItem>(item: Item): Item {
    return (this.#index.item(item.id) as Item | undefined) ?? item;
  }

  async refresh(): Promise<void> {
    if (await this.#run.refresh()) this.#conversations = undefined;
  }
}
