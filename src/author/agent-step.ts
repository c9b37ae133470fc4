import { UserError } from "../base/user-error.ts";
import { dropUnbegunCalls } from "../conversation/calls.ts";
import type { Conversation } from "../conversation/conversation.ts";
import type { ConversationEvent, ConversationSink } from "../conversation/events.ts";
import { converse, type Ending } from "../conversation/loop.ts";
import { textOf } from "../llm/messages.ts";
import type { Executor } from "../runtime/executor.ts";
import type { LoadedDag } from "../runtime/host.ts";
import { budgetsOf } from "../steps/chat/llm-options.ts";
import { Options } from "../steps/options.ts";
import type { ChatLog } from "./chat-log.ts";
import type { Desk } from "./desk.ts";
import type { OpenModel } from "./model-picker.ts";
import { noted } from "./notes.ts";
import { Toolbox } from "./tools/toolbox.ts";
import type { Workspace } from "./workspace.ts";

const MOST_TURNS = 50;

export interface Work {
  readonly workspace: Workspace;
  readonly log: ChatLog;
  readonly desk: Desk;
  readonly model: OpenModel;
  readonly system: string;
  readonly ownTools: readonly LoadedDag[];
  /** Takes the user's messages out of the queue. */
  readonly queue: { hasMail(): boolean; take(): string[] };
  /** A new message ends the calls that a crash left unbegun: it may well say not to make them. */
  readonly dropsUnbegun: boolean;
}

/** The chat's one step: the same loop as a chat step's, with the agent's tools and a person at hand. */
export function agentStep(work: Work): Executor {
  const { workspace, log, desk, model, queue } = work;
  return async (context) => {
    const budgets = budgetsOf(new Options(model.llm, context, "llm"), context);
    const toolbox = new Toolbox({ workspace, context, log, budgets }, desk.attendance);
    const { thread } = context.conversation.open();
    const ask: ConversationSink["ask"] = async (call, signal) => {
      const decision = await desk.decide(call, signal, toolbox.permissionFor(call.callId));
      if (decision?.granted)
        await context.conversation.record(noted({ kind: "grant", key: decision.granted }));
      return decision && { approved: decision.approved, text: decision.text };
    };
    const conversation: Conversation = {
      ...{
        thread,
        budgets,
        messages: [],
        models: model.models,
        signal: context.signal,
        mask: workspace.mask,
      },
      tools: await toolbox.tools(work.ownTools),
      sink: { ...context.conversation, ask },
      maxTurns: thread.turns + MOST_TURNS,
      inbox: { hasMail: queue.hasMail, take: () => mail(work) },
    };
    if (work.dropsUnbegun) await dropUnbegunCalls(conversation);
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

function mail({ system, log, queue }: Work): ConversationEvent[] {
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

function warningOf({ reason, message }: Ending): string | undefined {
  if (reason === "max_tokens") return "The answer was cut short. Ask for the rest, or raise llm.max_tokens.";
  return message && textOf(message).trim() === "" ? "The model's answer is empty." : undefined;
}
