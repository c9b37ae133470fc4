import { errorMessage, UserError } from "../base/user-error.ts";
import { estimatedTokens } from "../conversation/context-window.ts";
import type { ConversationEvent } from "../conversation/events.ts";
import { NO_USAGE } from "../llm/usage.ts";
import type { LiveEvent } from "../runtime/host.ts";
import { type RunRecord, runRecord } from "../store/records.ts";
import type { RunState } from "../store/run-state.ts";
import { toolName } from "../tools/definition.ts";
import type { ChatLog } from "./chat-log.ts";
import { noteEvent, syncChatLog } from "./chat-log.ts";
import { type ChatDeps, ChatRunner } from "./chat-runner.ts";
import type { Chat, ChatDecision, ChatView, ListedDag, ToolSummary, TurnEnd } from "./chat-types.ts";
import { exportMarkdown } from "./export-markdown.ts";
import { type Attendance, QuestionService } from "./questions.ts";
import { revert } from "./saves.ts";
import { BUILT_IN_TOOLS, ownTools } from "./tools/agent-tools.ts";
import { Workspace } from "./workspace.ts";

const DEFAULT_RUNS = 20;

export interface LiveChatDeps extends ChatDeps {
  readonly attendance: Attendance;
  /** For a tour: what its script expects once the model has had so many turns. */
  nextMessage?(turns: number): string | undefined;
  openNew(): Promise<Chat>;
  closed(chat: LiveChat): Promise<void> | void;
}

/** One chat as a front end holds it: the view, the queue of messages, and the means to interrupt. */
export class LiveChat implements Chat {
  view: ChatView;
  readonly #deps: LiveChatDeps;
  readonly #log: ChatLog;
  readonly #questions: QuestionService;
  readonly #runner: ChatRunner;
  readonly #listeners = new Set<() => void>();
  #queued: readonly string[] = [];
  #streaming: ChatView["streaming"];
  #working: Promise<TurnEnd> | undefined;
  /** An undo or a compaction, which a message waits for. */
  #amending: Promise<unknown> = Promise.resolve();
  #stop = new AbortController();
  #force = new AbortController();
  #isClosed = false;

  constructor(deps: LiveChatDeps, log: ChatLog) {
    this.#deps = deps;
    this.#log = log;
    this.#questions = new QuestionService(deps.attendance, this.#mask, () => this.publish());
    this.#runner = new ChatRunner(deps, log, this.#questions, {
      hasMessages: () => this.#queued.length > 0 && !this.#stop.signal.aborted,
      take: () => this.#takeQueued().map(this.#mask),
    });
    this.view = this.#currentView();
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  send(text: string): Promise<TurnEnd> {
    if (text.trim() === "") return this.proceed();
    this.#queued = [...this.#queued, text];
    return this.#start();
  }

  proceed(): Promise<TurnEnd> {
    return this.#log.unfinished ? this.#start() : (this.#working ?? Promise.resolve("answered"));
  }

  interrupt(): string[] {
    if (this.#working) (this.#stop.signal.aborted ? this.#force : this.#stop).abort();
    const unsent = this.#takeQueued();
    this.publish();
    return unsent;
  }

  answer(callId: string, answer: ChatDecision): void {
    this.#questions.answer(callId, answer);
  }

  undo(): Promise<void> {
    return this.#amend("undo", async () => {
      const save = this.#log.lastSave;
      if (!save) return undefined;
      await revert(save);
      return noteEvent({ kind: "undo", callId: save.callId, path: save.path });
    });
  }

  compact(): Promise<void> {
    return this.#amend("compact", async () => {
      const { exchanges, compaction } = this.#log.thread;
      const before = exchanges.length - 1;
      const frees = exchanges.slice(compaction?.before ?? 0, before).some(({ opening }) => !opening);
      return frees ? { type: "conversation.compacted", before } : undefined;
    });
  }

  async clear(): Promise<Chat> {
    await this.close();
    return this.#deps.openNew();
  }

  exportMarkdown(path?: string): Promise<string> {
    return exportMarkdown(this.view, process.cwd(), path);
  }

  async dags(): Promise<ListedDag[]> {
    return (await this.#workspace()).dags();
  }

  async runs(limit = DEFAULT_RUNS): Promise<RunRecord[]> {
    return (await (await this.#workspace()).runs(limit)).map(runRecord);
  }

  async tools(): Promise<ToolSummary[]> {
    const { dags } = await ownTools(this.#deps.toolPatterns, this.#deps.services.engine.library);
    return [
      ...BUILT_IN_TOOLS.map(
        ({ name, description }): ToolSummary => ({ name, description, source: "built_in" }),
      ),
      ...dags.map(
        ({ dag }): ToolSummary => ({
          name: toolName(dag.name),
          description: dag.description ?? "",
          source: "dag",
        }),
      ),
    ];
  }

  async close(): Promise<void> {
    const wasOpen = !this.#isClosed;
    this.#isClosed = true;
    this.#takeQueued();
    this.#stop.abort();
    await Promise.all([this.#working, this.#amending]);
    if (wasOpen) await this.#deps.closed(this);
  }

  publish(view: ChatView = this.#currentView()): void {
    this.view = view;
    for (const listener of this.#listeners) listener();
  }

  readonly #mask = (text: string): string => this.#deps.services.runSecrets.secrets.mask(text);

  #start(): Promise<TurnEnd> {
    if (!this.#working) {
      this.#resetSignals();
      this.#working = this.#workUntilIdle();
    }
    this.publish();
    return this.#working;
  }

  /** A message that comes in while the work ends, or after an interrupt, starts the work again. */
  async #workUntilIdle(): Promise<TurnEnd> {
    await this.#amending;
    let end = await this.#workOnce();
    while (this.#queued.length > 0) {
      this.#resetSignals();
      end = await this.#workOnce();
    }
    this.#working = undefined;
    this.publish();
    return end;
  }

  #resetSignals(): void {
    [this.#stop, this.#force] = [new AbortController(), new AbortController()];
  }

  async #workOnce(): Promise<TurnEnd> {
    const lastMessage = this.#log.thread.latest.get("user");
    const controls = { stop: this.#stop.signal, force: this.#force.signal, listener: this.#follow };
    let end: TurnEnd = "failed";
    try {
      this.#refuseIfOver();
      const status = (await this.#runner.run(controls))?.status ?? "aborted";
      if (status !== "failed") end = status === "succeeded" ? "answered" : "interrupted";
    } catch (error) {
      this.#log.notice("error", this.#mask(errorMessage(error)));
    }
    this.#streaming = undefined;
    // What failed before it could take a message would fail again, for ever.
    if (end === "failed" && lastMessage === this.#log.thread.latest.get("user")) this.#takeQueued();
    return end;
  }

  #refuseIfOver(): void {
    const { nextMessage } = this.#deps;
    if (this.#isClosed) throw new UserError("This chat is closed. Resume it to go on.");
    if (nextMessage && nextMessage(this.#log.thread.turns) === undefined)
      throw new UserError("The tour is over. Choose a model to write workflows of your own.");
  }

  readonly #follow = (event: LiveEvent, state: RunState): void => {
    const { parentRunId, rootRunId } = state.started;
    if (event.type === "reply.delta") {
      if (parentRunId !== undefined) return;
      const { text = "", thinking = "" } = this.#streaming ?? {};
      const { type, delta } = event.delta;
      this.#streaming =
        type === "text"
          ? { thinking, text: this.#mask(text + delta) }
          : { text, thinking: this.#mask(thinking + delta) };
      this.publish({ ...this.view, streaming: this.#streaming });
      return;
    }
    if (parentRunId === undefined) {
      this.#streaming = undefined;
      this.#log.apply(state.runId, event);
    } else if (parentRunId === rootRunId) this.#log.showRun(runRecord(state));
    else return;
    this.publish();
  };

  async #amend(verb: string, work: () => Promise<ConversationEvent | undefined>): Promise<void> {
    if (this.#working)
      throw new UserError(`The agent is working. Wait for it or interrupt it, then ${verb}.`);
    const { services } = this.#deps;
    const log = this.#log;
    const amended = this.#amending.then(async () => {
      const state = log.state && (await syncChatLog(services, log, log.state.runId));
      const event = await work();
      if (!state || !event) throw new UserError(`There is nothing to ${verb}.`);
      await services.engine.chats.annotate(state, event);
      await syncChatLog(services, log, state.runId);
    });
    this.#amending = amended.catch(() => {});
    await amended.finally(() => this.publish());
  }

  #takeQueued(): string[] {
    const taken = [...this.#queued];
    this.#queued = [];
    return taken;
  }

  #workspace(): Promise<Workspace> {
    return Workspace.open(this.#deps.services, this.#deps.workingDir);
  }

  #currentView(): ChatView {
    const { state, items, thread, unfinished } = this.#log;
    const { picker, nextMessage } = this.#deps;
    const busy = this.#working !== undefined;
    return {
      ...{ id: state?.runId, items, busy, streaming: this.#streaming, question: this.#questions.question },
      queued: this.#queued.map(this.#mask),
      unfinished: unfinished && !busy,
      model: picker.choice,
      usage: state?.usage ?? NO_USAGE,
      context: { tokens: Math.round(estimatedTokens(thread)), window: picker.contextWindow },
      tour: nextMessage && { nextMessage: nextMessage(thread.turns) },
    };
  }
}
