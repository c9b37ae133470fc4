import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { pause } from "../base/async.ts";
import { ConflictError } from "../base/user-error.ts";
import type { History } from "../history/history.ts";
import {
  type DecisionEvent,
  type PostedDecision,
  postedKey,
  readPosted,
  writePosted,
} from "../runtime/answers/offers.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { maskEvent } from "../runtime/journal.ts";
import type { PendingDecision, RunControls } from "../runtime/runner.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import type { Entry } from "../store/events.ts";
import { RunState } from "../store/run-state.ts";
import { JournalConflict, SEE_STATUS } from "../store/store.ts";
import { refuseChat } from "./chat-runs.ts";
import { type Answer, callIdOf, checkDecision, chooseAsked } from "./check-decision.ts";
import { type Asked, openIn } from "./human-requests.ts";
import type { Finished, RunLauncher } from "./run-launcher.ts";

const POLL_MS = 50;
/** How long a running run has to take an answer. It looks five times a second, but not during its handlers. */
const PATIENCE_MS = 30_000;
/** Long enough for a step that has just asked, or has just been answered, to come to rest. */
const HINDRANCE_MS = 2000;

/** Takes up a run that no process has. Throws `JournalConflict` if another was quicker. */
type Resume = (root: RunState, loaded: LoadedDag, answer: PendingDecision) => Promise<Finished>;

/** Returns only once the answer is in the journal, whether this process put it there or the one that has the run. */
export async function decide(
  carrier: RunLauncher,
  answer: Answer,
  { stop }: RunControls,
  resume: Resume,
): Promise<Finished> {
  const { history } = carrier;
  const root = await history.state((await history.state(answer.runId)).started.rootRunId);
  refuseChat(root, "answer from here");
  const asked = chooseAsked(await openIn(root, history), answer);
  const event = await checkDecision(asked, answer);
  const loaded = await carrier.restore(root);
  const finished = await new Giving(carrier, loaded, asked, event, stop).give(root, resume);
  return { ...finished, answered: asked };
}

/** One answer to one question, while the run may change hands. */
class Giving {
  readonly #carrier: RunLauncher;
  readonly #loaded: LoadedDag;
  readonly #asked: Asked;
  /** How long the asking run's journal was when the question was chosen. */
  readonly #position: number;
  readonly #event: (keeper: RunSecrets) => DecisionEvent;
  readonly #stop: AbortSignal | undefined;
  readonly #ticket = randomUUID();
  readonly #begunAt = performance.now();

  constructor(
    carrier: RunLauncher,
    loaded: LoadedDag,
    asked: Asked,
    event: (keeper: RunSecrets) => DecisionEvent,
    stop: AbortSignal | undefined,
  ) {
    this.#carrier = carrier;
    this.#loaded = loaded;
    this.#asked = asked;
    this.#position = asked.state.length;
    this.#event = (keeper) => ({ ...event(keeper), ticket: this.#ticket });
    this.#stop = stop;
  }

  async give(first: RunState, resume: Resume): Promise<Finished> {
    const { history } = this.#carrier;
    const handedOver = { position: first.length };
    let [root, asked]: [RunState, Asked | undefined] = [first, this.#asked];
    for (;;) {
      if (asked.hindrance !== undefined) {
        if (this.#hasWaited(HINDRANCE_MS)) throw new ConflictError(asked.hindrance);
        await sleep(POLL_MS);
      } else if (asked.holder) await this.#offer(asked, asked.holder);
      else {
        try {
          return await resume(root, this.#loaded, { ...asked, event: this.#event });
        } catch (error) {
          if (!(error instanceof JournalConflict) || this.#isOurs(await this.#closing())) throw error;
        }
      }
      root = await history.state(root.runId);
      asked = (await openIn(root, history)).find((open) => this.#isSame(open));
      // Read last, so that a question which is open above is known to be the one that was chosen.
      const closing = await this.#closing();
      if (this.#isOurs(closing)) return { ...(await this.#finished(root.runId)), handedOver };
      if (closing || !asked) throw this.#tooLate(root, closing);
      if (this.#hasWaited(PATIENCE_MS)) {
        throw new ConflictError(
          `Run ${root.runId} has not taken the answer, so it was not recorded. Answer again in a while.`,
          SEE_STATUS,
        );
      }
    }
  }

  /** Returns once the offer has been recorded, or never can be. */
  async #offer(asked: Asked, { state: holder, step: through }: NonNullable<Asked["holder"]>): Promise<void> {
    const { store } = this.#carrier.host;
    const key = postedKey(holder, this.#ticket);
    const keeper = new RunSecrets(this.#carrier.host);
    keeper.addDag(this.#loaded.dag);
    const offer: PostedDecision = {
      path: asked.lineage.slice(asked.lineage.indexOf(holder.runId)),
      through,
      order: asked.state.step(asked.step).order,
      event: maskEvent(this.#event(keeper), keeper.secrets) as DecisionEvent,
    };
    const { result } = holder.step(through);
    await writePosted(store, key, offer);
    try {
      for (;;) {
        await sleep(POLL_MS);
        await store.settleLostRuns();
        for (const entry of await store.read(holder.runId, holder.length)) holder.apply(entry);
        const hasLeft = holder.status !== "running" || postedKey(holder, this.#ticket).key !== key.key;
        if (hasLeft || (await this.#closing())) return;
        const declined = (await readPosted(store, key))?.offer.declined;
        if (declined?.reason !== undefined)
          throw new ConflictError(`The answer was not recorded. ${declined.reason}`);
        if (declined) return;
        const isLate = this.#hasWaited(PATIENCE_MS);
        if ((isLate || holder.step(through).result !== result) && (await store.deleteState(key))) return;
        if (!isLate) continue;
        if (await this.#closing()) return;
        throw new ConflictError(
          `Run ${holder.runId} has taken the answer, but has yet to record it.`,
          SEE_STATUS,
        );
      }
    } finally {
      await store.deleteState(key);
    }
  }

  /** The event after which the question was no longer open. Whatever is asked after it is another question. */
  async #closing(): Promise<Entry | undefined> {
    const { state, step } = this.#asked;
    const callId = callIdOf(this.#asked);
    return (await this.#carrier.history.entries(state.runId, this.#position)).find(
      (entry) =>
        "step" in entry &&
        entry.step === step &&
        (callId === undefined || ("callId" in entry && entry.callId === callId)),
    );
  }

  #isOurs(entry: Entry | undefined): boolean {
    return entry !== undefined && "ticket" in entry && entry.ticket === this.#ticket;
  }

  #isSame(open: Asked): boolean {
    const { state, step } = this.#asked;
    return open.state.runId === state.runId && open.step === step && callIdOf(open) === callIdOf(this.#asked);
  }

  #hasWaited(milliseconds: number): boolean {
    return this.#stop?.aborted === true || performance.now() - this.#begunAt > milliseconds;
  }

  async #finished(runId: string): Promise<Finished> {
    return this.#carrier.finished(await this.#carrier.history.state(runId), this.#loaded);
  }

  #tooLate({ runId, lost }: RunState, closing: Entry | undefined): ConflictError {
    const callId = callIdOf(this.#asked);
    const what = callId === undefined ? `step "${this.#asked.step}"` : `call "${callId}"`;
    const other = closing && answerIn(closing);
    if (other)
      return new ConflictError(`Someone else has just ${other} ${what}, so this answer was not recorded.`);
    if (lost) {
      return new ConflictError(
        `The process of run ${runId} died, so the answer was not recorded. Retry the run, then answer again.`,
      );
    }
    return new ConflictError(
      `The answer was not recorded, since ${what} no longer waits for it.`,
      SEE_STATUS,
    );
  }
}

function answerIn(entry: Entry): string | undefined {
  if (entry.type === "call.answered") return entry.approved ? "approved" : "rejected";
  return entry.type === "step.answered" ? entry.answer.replace("_", " ") : undefined;
}

const FOLLOW_POLL_MS = 200;
const NEVER = new AbortController().signal;

/** Shows a run that another process has from `position` on, until it ends or waits. `stop` only ends the following. */
export async function followOwner(
  history: History,
  runId: string,
  position: number,
  { listener, stop = NEVER }: RunControls,
): Promise<RunState> {
  const state = new RunState(runId, (await history.entries(runId)).slice(0, position));
  for (;;) {
    for (const entry of await history.entries(runId, state.length)) {
      state.apply(entry);
      listener?.(entry, state);
    }
    if (stop.aborted || (state.status !== "running" && state.status !== "queued")) return state;
    await pause(FOLLOW_POLL_MS, stop);
    await history.settleLost();
  }
}
