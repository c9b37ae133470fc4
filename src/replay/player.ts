import { AsyncLocalStorage } from "node:async_hooks";
import { UserError } from "../base/user-error.ts";
import { type Conversation, recordEvents } from "../conversation/conversation.ts";
import type { StoredMessage } from "../conversation/events.ts";
import { type ConversationEnd, converse } from "../conversation/loop.ts";
import type { Thread } from "../conversation/thread.ts";
import type { Tool } from "../conversation/tool.ts";
import { CONTROLLER_ACTION } from "../dag/step.ts";
import type { AssistantPart } from "../llm/messages.ts";
import type { Model } from "../llm/model.ts";
import { NO_USAGE } from "../llm/usage.ts";
import type {
  CalledStep,
  ChildRequest,
  ChildRun,
  Execution,
  StepCall,
  StepContext,
} from "../runtime/executor.ts";
import { AgentProgress, agentOpeningMessages, RETRY_NOTE, tasksOf } from "../steps/agent/tasks.ts";
import { agentTools } from "../steps/agent/tools.ts";
import { effectiveLlm, openingMessages, printedAnswer } from "../steps/chat/llm-options.ts";
import { openToolbox, type StepToolbox } from "../steps/chat/toolbox.ts";
import { Options } from "../steps/options.ts";
import type { Playback } from "./playback.ts";
import { plainMessage } from "./record-run.ts";
import type { RecordedMessage, RecordedTurn } from "./recording.ts";
import type { Relocations } from "./relocations.ts";

/** Stands in for the chat and agent executors while one top-level conversation is replayed, with those that its tools hold. */
export class Player {
  readonly #top: Playback;
  readonly #relocations: Relocations;
  /** What the enclosing call's tool held. Calls overlap, and a step may lie many runs below its call. */
  readonly #beneathCall = new AsyncLocalStorage<readonly Playback[]>();
  /** By the step's mark, for a `retry_policy` that goes on with its conversation. */
  readonly #playing = new Map<string, Playback>();

  constructor(top: Playback, relocations: Relocations) {
    this.#top = top;
    this.#relocations = relocations;
  }

  async execute(context: StepContext): Promise<Execution> {
    const { thread, inherits } = context.conversation.open();
    const { mark } = context.stopping;
    const candidates = this.#beneathCall.getStore();
    const llm = new Options(effectiveLlm(context), context, "llm");
    const progress =
      context.step.action === CONTROLLER_ACTION
        ? new AgentProgress(thread, tasksOf(context.loaded.dag))
        : undefined;
    const opening = (): StoredMessage[] =>
      progress
        ? agentOpeningMessages(llm, progress.tasks, context)
        : openingMessages(effectiveLlm(context), context);
    const begun = thread.started && this.#playing.get(mark);
    const playback = begun ?? (candidates ? this.#choose(candidates, opening(), context) : this.#top);
    this.#playing.set(mark, playback);
    playback.runId ??= mark.split("/")[1];
    const { recorded, runId } = playback;
    // An agent's steps share its scratch folder, and one may tell the model of a file there.
    if (progress && recorded.runId && runId) this.#relocations.addRun(recorded.runId, runId);
    const callStep = (call: StepCall): Promise<CalledStep> => this.#callStep(playback, call, context);
    const own = progress ? await agentTools(progress, [], { ...context, callStep }) : [];
    const ending = await this.#converse(playback, llm, own, { thread, inherits }, context).finally(() => {
      for (const [id, { call }] of playback.calls) call.outcome = thread.calls.get(id)?.outcome;
    });
    // A nested conversation that failed in the recording fails again, so the tool's later steps go the same way.
    const error = candidates && recorded.error;
    if (progress) context.stdout.write(progress.summary);
    if (error !== undefined) throw new UserError(error);
    if (!progress) context.stdout.write(printedAnswer(ending, recorded.turns.length, llm, context.step));
    return { outside: true };
  }

  /** Items of a loop may start in any order, so the conversation that opened the same way is preferred. */
  #choose(
    candidates: readonly Playback[],
    said: readonly StoredMessage[],
    { step, loaded }: StepContext,
  ): Playback {
    const fitting = candidates.filter(({ runId, recorded: { dag, within, step: name } }) => {
      return runId === undefined && name === step.name && [dag, ...within].join(".") === loaded.dag.name;
    });
    const spelled = (messages: readonly RecordedMessage[]): string =>
      this.#relocations.neutral(messages.map(({ text }) => text).join("\n"));
    const opening = spelled(said.map(plainMessage));
    const chosen = fitting.find(({ recorded }) => spelled(recorded.messages) === opening) ?? fitting[0];
    if (chosen) return chosen;
    throw new UserError(
      `The recording has no conversation for step "${step.name}" of ${loaded.dag.name} in this call. Record the run again, or stub the tool.`,
    );
  }

  async #converse(
    playback: Playback,
    llm: Options,
    own: readonly Tool[],
    opened: { thread: Thread; inherits?: readonly string[] },
    context: StepContext,
  ): Promise<ConversationEnd> {
    const { turns, model, messages } = playback.recorded;
    const played = (): number => opened.thread.ownExchanges.filter(({ stopReason }) => stopReason).length;
    const isDone = (): boolean => played() === turns.length;
    // A retry of an agent reopened its tasks and granted its limits again, which later results show.
    const wasRetried = (): boolean =>
      opened.thread.lastTurn !== undefined && turns[played() - 1]?.correction === RETRY_NOTE;
    const runChild = (request: ChildRequest): Promise<ChildRun> => this.#runChild(playback, request, context);
    const { tools, close } = await toolboxFor(playback, llm, { ...context, runChild }, own);
    const conversation: Conversation = {
      ...opened,
      messages: messages.map(({ role, text }): StoredMessage => {
        const masked = context.secrets.mask(text);
        return role === "assistant"
          ? { role, parts: [{ type: "text", text: masked }] }
          : { role, text: masked };
      }),
      models: [recordedModel(model, () => turns[played()] as RecordedTurn, this.#relocations)],
      tools: tools.map((tool) => this.#replaying(tool, playback, context)),
      sink: context.conversation,
      signal: context.signal,
      maxTurns: Infinity,
      isReplay: true,
      maxParallelTools: llm.number("max_parallel_tools"),
      mask: (text) => context.secrets.mask(text),
      review: async () => (isDone() ? undefined : (turns[played() - 1]?.correction ?? "Go on.")),
      isDone: () => isDone() || wasRetried(),
    };
    try {
      for (;;) {
        const ending = await converse(conversation);
        if (isDone() || !wasRetried()) return ending;
        await recordEvents(conversation, {
          type: "conversation.message",
          message: { role: "user", text: RETRY_NOTE },
        });
      }
    } finally {
      await close();
    }
  }

  #replaying(tool: Tool, { calls }: Playback, context: StepContext): Tool {
    return {
      ...tool,
      asks: undefined,
      call: (request) => {
        const found = calls.get(request.callId);
        if (!found) throw new Error(`The call ${request.callId} is not in the recording.`);
        return this.#beneathCall.run(found.beneath, () => found.call.play(tool, request, context));
      },
    };
  }

  async #runChild(playback: Playback, request: ChildRequest, context: StepContext): Promise<ChildRun> {
    const child = await context.runChild(request);
    this.#noteChild(playback, request.callId ?? "", child.record.runId);
    return child;
  }

  async #callStep(playback: Playback, call: StepCall, { callStep }: StepContext): Promise<CalledStep> {
    if (!callStep) throw new Error("Only the controller of an agent DAG can call steps.");
    const played = playback.calls.get(call.callId)?.call;
    if (played) played.isChatStep = call.step.traits.kind === "chat";
    const called = await callStep(call);
    const { name, status, childRunIds } = called.record;
    this.#noteChild(playback, call.callId, childRunIds.at(-1));
    // A person could have ended the run here, so no later call may run without their decision.
    if (status === "waiting") {
      const ids = [...playback.calls.keys()];
      for (const id of ids.slice(ids.indexOf(call.callId) + 1))
        playback.calls.get(id)?.call.holdBack(`It comes after step "${name}", which waits for a person.`);
    }
    return called;
  }

  #noteChild({ calls }: Playback, callId: string, runId: string | undefined): void {
    const call = calls.get(callId)?.call;
    if (!call || runId === undefined) return;
    call.childRunId = runId;
    if (call.recorded.childRunId) this.#relocations.addRun(call.recorded.childRunId, runId);
  }
}

/** Says whatever `next` gives, whatever it is asked, and costs nothing. */
function recordedModel(name: string, next: () => RecordedTurn, relocations: Relocations): Model {
  return {
    provider: "replay",
    name,
    priced: false,
    contextWindow: undefined,
    async *stream() {
      const { text, thinking, calls, stopReason } = next();
      const parts: AssistantPart[] = calls.map(({ id, tool, arguments: given }) => ({
        type: "tool_call",
        id,
        name: tool,
        arguments: relocations.relocate(given, "json"),
      }));
      if (text) parts.unshift({ type: "text", text: relocations.relocate(text) });
      if (thinking) parts.unshift({ type: "thinking", text: thinking });
      yield { type: "reply", reply: { message: { role: "assistant", parts }, stopReason, usage: NO_USAGE } };
    },
  };
}

/** The step's tools, without its MCP servers if no call of theirs will run: CI may not be able to reach them. */
async function toolboxFor(
  { calls }: Playback,
  llm: Options,
  context: StepContext,
  own: readonly Tool[],
): Promise<StepToolbox> {
  const { mcp_servers: servers, ...rest } = llm.written;
  const dags = await openToolbox(new Options(rest, context, "llm"), [], context, own);
  if (servers === undefined) return dags;
  const names = dags.tools.map(({ definition }) => definition.name);
  const served = [...calls.values()]
    .map(({ call }) => call)
    .filter(({ recorded }) => !names.includes(recorded.tool));
  if (served.some(({ mayRun }) => mayRun)) return dags.close().then(() => openToolbox(llm, [], context, own));
  const absent = new Set(served.map(({ recorded }) => recorded.tool));
  return { ...dags, tools: [...dags.tools, ...[...absent].map(standIn)] };
}

function standIn(name: string): Tool {
  return {
    definition: {
      name,
      description: "Gives recorded results.",
      parameters: { type: "object", additionalProperties: true },
    },
    call: () => Promise.reject(new Error(`${name} has no server in this replay.`)),
  };
}
