import { type AssistantMessage, textOf } from "../llm/messages.ts";
import type { Model } from "../llm/model.ts";
import { toolCalledIn } from "../llm/written-call.ts";
import type { Conversation } from "./conversation.ts";
import type { Exchange } from "./thread.ts";

/** Why a reply with no call is not an answer either. */
export interface Fault {
  /** Completes "The model…". */
  readonly what: string;
  /** What the model is told. */
  readonly correction: string;
  /** What the user can do if no model does better. Without one, the reply then stands. */
  readonly remedy?: string;
}

export function faultOf(
  { message, stopReason }: Exchange,
  model: Model,
  conversation: Conversation,
): Fault | undefined {
  const { thread, tools, isReplay } = conversation;
  if (isReplay || message.role !== "assistant") return undefined;
  const tool = toolWrittenIn(message, conversation);
  if (tool !== undefined) {
    return {
      what: `wrote a call to ${tool} as text`,
      correction: `You wrote a call to ${tool} as text, so nothing ran. To use the tool, make a real tool call. To answer, leave the call out.`,
      remedy:
        'Set llm.tool_mode to json or, if it is, use another model. "dagwright doctor" tries both ways of calling.',
    };
  }
  // Asking again would only use up the same tokens again.
  if (stopReason === "max_tokens" && textOf(message).trim() === "") return undefined;
  if (model.requiresCall && tools.length > 0 && !thread.hasCalled) {
    return {
      what: "answered without calling a tool",
      correction: "You must call one of the tools before you answer. Call one now.",
      remedy:
        "Its server does not enforce tool_choice: required. Set llm.tool_mode to json, or use another model.",
    };
  }
  return textOf(message).trim() === ""
    ? {
        what: "gave an empty reply",
        correction:
          "Your reply was empty. Give your answer, or go on with what is left. Do not repeat a call that has run.",
      }
    : undefined;
}

export function toolWrittenIn(
  message: AssistantMessage,
  { tools, outputSchema, thread }: Conversation,
): string | undefined {
  const definitions = tools.map(({ definition }) => definition);
  const madeCalls = thread.exchanges.flatMap(({ calls }) => calls.map(({ part }) => part));
  return toolCalledIn(textOf(message), definitions, { answerSchema: outputSchema, madeCalls });
}
