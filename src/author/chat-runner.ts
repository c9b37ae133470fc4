import { errorMessage, UserError } from "../base/user-error.ts";
import { dropUnbegunCalls } from "../conversation/calls.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { ConversationEvent, ConversationSink } from "../conversation/events.ts";
import { type ConversationEnd, converse } from "../conversation/loop.ts";
import { locateRequests } from "../engine/human-requests.ts";
import { textOf } from "../llm/messages.ts";
import type { Executor } from "../runtime/executor.ts";
import type { LoadedDag } from "../runtime/host.ts";
import type { RunControls } from "../runtime/runner.ts";
import { budgetsOf } from "../steps/chat/llm-options.ts";
import { Options } from "../steps/options.ts";
import type { RunState } from "../store/run-state.ts";
import { type ChatLog, noteEvent, syncChatLog } from "./chat-log.ts";
import type { ModelPicker, OpenModel } from "./model-picker.ts";
import { decideInChat, type QuestionService } from "./questions.ts";
import { seedSkills } from "./skills.ts";
import { systemPrompt } from "./system-prompt.ts";
import { AgentTools, ownTools } from "./tools/agent-tools.ts";
import { type ChatServices, Workspace } from "./workspace.ts";

const MOST_TURNS = 50;

export interface ChatDeps {
  readonly services: ChatServices;
  readonly picker: ModelPicker;
  readonly workingDir: string;
  readonly toolPatterns: readonly string[];
}

type Controls = RunControls & { readonly stop: AbortSignal };

interface AgentStepDeps {
  readonly workspace: Workspace;
  readonly log: ChatLog;
  readonly questions: QuestionService;
  readonly model: OpenModel;
  readonly system: string;
  readonly ownTools: readonly LoadedDag[];
  /** Takes the user's messages out of the queue. */
  readonly queue: { hasMessages(): boolean; take(): string[] };
  /** Cancels the calls that a crash left unstarted. Set when there is a new message, which may say not to make them. */
  readonly dropsUnbegun: boolean;
}

/** Runs a chat from a message to the model's answer, asking the user wherever a run beneath it waits for a person. */
export class ChatRunner {
  readonly #deps: ChatDeps;
  readonly #parts: Pick<AgentStepDeps, "log" | "questions" | "queue">;
  /** Made once for each process, so that the provider's cache of the conversation stays good. */
  #system: string | undefined;
  readonly #warned = new Set<string>();

  constructor(deps: ChatDeps, log: ChatLog, questions: QuestionService, queue: AgentStepDeps["queue"]) {
    this.#deps = deps;
    this.#parts = { log, questions, queue };
  }

  /** Undefined if it was stopped before anything was recorded. */
  async run(controls: Controls): Promise<RunState | undefined> {
    const { services, picker, workingDir } = this.#deps;
    const { log, questions, queue } = this.#parts;
    const { engine, runSecrets } = services;
    const stepDeps = await this.#prepare();
    let earlier = log.state && (await syncChatLog(services, log, log.state.runId));
    if (controls.stop.aborted) return undefined;
    do {
      const open = earlier?.status === "waiting" ? await locateRequests(earlier, engine.history) : [];
      const located = open.find(({ blocked }) => blocked === undefined);
      const decision = located && (await decideInChat(located, questions, controls.stop));
      if (earlier && located && !decision) {
        await engine.stop(earlier.runId);
        return syncChatLog(services, log, earlier.runId);
      }
      const executor = agentStep({ ...stepDeps, dropsUnbegun: queue.hasMessages() });
      earlier = await engine.chats.run(
        { executor, workingDir, defaultLlm: picker.configured, earlier, decision },
        {
          ...controls,
          runSecrets,
          requestDecision: (call, signal) => questions.decide(call, signal),
        },
      );
    } while (earlier.status === "waiting");
    return earlier;
  }

  async #prepare(): Promise<Omit<AgentStepDeps, "dropsUnbegun">> {
    const { services, picker, workingDir, toolPatterns } = this.#deps;
    const model = await picker.open();
    if (this.#system === undefined)
      await seedSkills(services.settings.dagsFolder).catch((error: unknown) =>
        this.#warn(errorMessage(error)),
      );
    const workspace = await Workspace.open(services, workingDir);
    const { dags, problems } = await ownTools(toolPatterns, services.engine.library);
    for (const { file } of dags) await workspace.learnSecrets(file.dags, file.path);
    for (const problem of problems) this.#warn(workspace.mask(problem));
    this.#system ??= await systemPrompt(workspace);
    return { ...this.#parts, workspace, model, system: this.#system, ownTools: dags };
  }

  #warn(text: string): void {
    if (!this.#warned.has(text)) this.#parts.log.notice("warning", text);
    this.#warned.add(text);
  }
}

/** The chat's one step: the same loop as a chat step's, with the agent's tools and a user to ask. */
function agentStep(stepDeps: AgentStepDeps): Executor {
  const { workspace, log, questions, model, queue } = stepDeps;
  return async (context) => {
    const budgets = budgetsOf(new Options(model.llm, context, "llm"), context);
    const tools = new AgentTools({ workspace, context, log, budgets }, questions.attendance);
    const { thread } = context.conversation.open();
    const requestDecision: ConversationSink["requestDecision"] = async (call, signal) => {
      const decision = await questions.decide(call, signal, tools.permissionFor(call.callId));
      if (decision?.granted)
        await context.conversation.record(noteEvent({ kind: "grant", key: decision.granted }));
      return decision && { approved: decision.approved, text: decision.text };
    };
    const conversation: Conversation = {
      thread,
      budgets,
      messages: [],
      models: model.models,
      signal: context.signal,
      mask: workspace.mask,
      tools: await tools.all(stepDeps.ownTools),
      sink: { ...context.conversation, requestDecision },
      maxTurns: thread.turns + MOST_TURNS,
      inbox: { hasMessages: queue.hasMessages, take: () => pendingMessages(stepDeps) },
    };
    if (stepDeps.dropsUnbegun) await dropUnbegunCalls(conversation);
    const ending = await converse(conversation);
    if (ending.reason === "waiting") return { status: "waiting", outside: true };
    if (ending.reason === "max_turns")
      throw new UserError(
        `The model was asked ${MOST_TURNS} times and has not finished. Send a message to let it go on.`,
      );
    const warning = warningOf(ending);
    if (warning) await context.conversation.record({ type: "conversation.notice", text: warning });
    if (ending.message) context.stdout.write(`${textOf(ending.message)}\n`);
    return { outside: true };
  };
}

function pendingMessages({ system, log, queue }: AgentStepDeps): ConversationEvent[] {
  const type = "conversation.message";
  const events: ConversationEvent[] = [];
  const current = log.thread.latest.get("system")?.message;
  if (!current || textOf(current) !== system)
    events.push({ type, message: { role: "system", text: system }, supersedes: true });
  for (const path of log.undone)
    events.push({
      type,
      message: { role: "user", text: `[The user undid your last save of ${path}.]` },
      aside: true,
    });
  for (const text of queue.take()) events.push({ type, message: { role: "user", text }, supersedes: true });
  return events;
}

function warningOf({ reason, message }: ConversationEnd): string | undefined {
  if (reason === "max_tokens") return "The answer was cut short. Ask for the rest, or raise llm.max_tokens.";
  return message && textOf(message).trim() === "" ? "The model's answer is empty." : undefined;
}
