import type { ConversationEvent } from "../conversation/events.ts";
import { callsOf } from "../llm/messages.ts";
import type { Usage } from "../llm/usage.ts";
import type { StepState } from "../store/run-state.ts";
import type { Span } from "./span.ts";

/** What a span is called and says of itself. Nothing that a model, a tool or a caller wrote belongs here. */
export type Description = Pick<Span, "name" | "attributes" | "isClient">;

type Started = Extract<ConversationEvent, { type: "conversation.started" }>;

/** Where the conventions have a name of their own. */
const PROVIDER_NAMES: Readonly<Record<string, string>> = { gemini: "gcp.gemini" };

export function describeStep({ name, conversation }: StepState, runId: string): Description {
  const started = startOf(conversation);
  if (!started) return { name: `step ${name}`, attributes: {} };
  const attributes = { ...modelAttributes("invoke_agent", started, runId, name), "gen_ai.agent.name": name };
  return { name: `invoke_agent ${name}`, attributes };
}

export function describeTurn(
  { message, stopReason, usage }: Extract<ConversationEvent, { type: "conversation.turn" }>,
  step: StepState,
  runId: string,
): Description {
  // After a fallback, the reply's origin is not the model that the conversation started with.
  const asked = message.origin ?? startOf(step.conversation) ?? { provider: "", model: "" };
  const whole = callsOf(message).length > 0 ? "tool_call" : "stop";
  const reason = { end: whole, max_tokens: "length", pause: "pause" }[stopReason];
  return {
    name: `chat ${asked.model}`,
    isClient: true,
    attributes: {
      ...modelAttributes("chat", asked, runId, step.name),
      ...usageAttributes(usage),
      "gen_ai.response.finish_reasons": [reason],
    },
  };
}

export function describeCall(callId: string, { conversation }: StepState): Description {
  const call = conversation.findLast((event) => event.type === "call.started" && event.callId === callId);
  const wanted = call?.type === "call.started" ? call.tool : undefined;
  // A name that no tool has is the model's own text.
  const tool = startOf(conversation)?.tools.find(({ name }) => name === wanted)?.name ?? "unknown";
  return {
    name: `execute_tool ${tool}`,
    attributes: {
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": tool,
      "gen_ai.tool.type": "function",
      "gen_ai.tool.call.id": callId,
    },
  };
}

function modelAttributes(
  operation: string,
  { provider, model }: Pick<Started, "provider" | "model">,
  runId: string,
  step: string,
): Span["attributes"] {
  return {
    "gen_ai.operation.name": operation,
    "gen_ai.provider.name": PROVIDER_NAMES[provider] ?? provider,
    "gen_ai.request.model": model,
    "gen_ai.conversation.id": `${runId}/${step}`,
  };
}

function usageAttributes(usage: Usage): Span["attributes"] {
  return {
    "gen_ai.usage.input_tokens": usage.inputTokens,
    "gen_ai.usage.output_tokens": usage.outputTokens,
    "gen_ai.usage.cache_read.input_tokens": usage.cacheReadTokens || undefined,
    "gen_ai.usage.cache_write.input_tokens": usage.cacheWriteTokens || undefined,
    "dagwright.cost_usd": usage.costUsd,
  };
}

function startOf(conversation: readonly ConversationEvent[]): Started | undefined {
  return conversation.find((event) => event.type === "conversation.started");
}
