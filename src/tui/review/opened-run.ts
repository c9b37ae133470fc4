import { ConversationIndex } from "../../history/conversation-index.ts";
import { FollowedRun, unlessGone } from "../../history/followed-run.ts";
import type { History } from "../../history/history.ts";
import type { ConversationItem, ConversationView } from "../../history/rest-types.ts";
import type { AttemptLogs } from "../../history/run-files.ts";
import type { Entry } from "../../store/events.ts";
import type { RunState } from "../../store/run-state.ts";

export interface StepAttempt extends AttemptLogs {
  /** Where it began in the journal. */
  readonly position: number;
  /** In an agent DAG, the call that it ran for. */
  readonly callId: string | undefined;
}

/** All that the pages of one run show, kept up with the store. */
export class OpenedRun {
  readonly history: History;
  readonly attempts: readonly StepAttempt[];
  readonly #run: FollowedRun;
  readonly #index: ConversationIndex;
  #conversations: readonly ConversationView[] | undefined;

  private constructor(history: History, run: FollowedRun, index: ConversationIndex, attempts: StepAttempt[]) {
    this.history = history;
    this.attempts = attempts;
    this.#run = run;
    this.#index = index;
  }

  static async open(history: History, runId: string): Promise<OpenedRun> {
    const index = new ConversationIndex();
    const attempts: StepAttempt[] = [];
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

/** The states of the runs on screen and of no others, so that a list costs the same however long it is. */
export class VisibleRuns {
  readonly #history: History;
  #runs = new Map<string, FollowedRun>();

  constructor(history: History) {
    this.#history = history;
  }

  async show(runIds: readonly string[]): Promise<void> {
    const runs = new Map<string, FollowedRun>();
    for (const runId of runIds) {
      const run = this.#runs.get(runId) ?? (await unlessGone(FollowedRun.open(this.#history, runId)));
      if (run) runs.set(runId, run);
    }
    this.#runs = runs;
  }

  /** Undefined for a run that has been deleted. */
  state(runId: string): RunState | undefined {
    return this.#runs.get(runId)?.state;
  }

  async refresh(): Promise<void> {
    for (const [runId, run] of this.#runs)
      if ((await unlessGone(run.refresh())) === undefined) this.#runs.delete(runId);
  }
}
