import type {
  Candidate,
  GenerateContentResponse,
  GenerateContentResponseUsageMetadata,
  Part,
} from "@google/genai";
import type { Json, JsonObject } from "../../base/json.ts";
import { type Delta, type RawReply, toolCall } from "../adapter.ts";
import { type AssistantPart, searchOf, searchPart } from "../messages.ts";
import type { StopReason } from "../model.ts";
import { cutOffError, ModelError } from "../model.ts";
import type { ModelRules } from "../model-rules.ts";

/** A plain reply has the shape of one chunk. */
export async function* readGeminiChunks(
  chunks: AsyncIterable<GenerateContentResponse> | Iterable<GenerateContentResponse>,
  rules: ModelRules,
): AsyncGenerator<Delta, RawReply> {
  const parts: AssistantPart[] = [];
  const queries = new Set<string>();
  let ending: Candidate = {};
  let counts: GenerateContentResponseUsageMetadata = {};
  for await (const { candidates, promptFeedback, usageMetadata } of chunks) {
    if (promptFeedback?.blockReason) {
      const { blockReason, blockReasonMessage } = promptFeedback;
      throw new ModelError("refusal", blockReasonMessage ?? `The prompt was blocked: ${blockReason}.`);
    }
    counts = { ...counts, ...usageMetadata };
    const candidate = candidates?.[0];
    if (candidate?.finishReason) ending = candidate;
    for (const query of candidate?.groundingMetadata?.webSearchQueries ?? []) queries.add(query);
    for (const wirePart of candidate?.content?.parts ?? []) {
      const part = partOf(wirePart);
      append(parts, part);
      if (part.type !== "tool_call") yield { type: part.type, delta: part.text };
    }
  }
  return {
    parts,
    stopReason: stopReasonOf(ending),
    // The models that size thinking in tokens, before Gemini 3, are also those billed by the prompt, not the query.
    searches: rules.thinking_budget ? Math.min(queries.size, 1) : queries.size,
    usage: {
      inputTokens: (counts.promptTokenCount ?? 0) + (counts.toolUsePromptTokenCount ?? 0),
      outputTokens: (counts.candidatesTokenCount ?? 0) + (counts.thoughtsTokenCount ?? 0),
      cacheReadTokens: counts.cachedContentTokenCount ?? 0,
      cacheWriteTokens: 0,
    },
  };
}

function partOf(wirePart: Part): AssistantPart {
  if (wirePart.toolCall || wirePart.toolResponse) return searchPart(wirePart as Json);
  const { functionCall: call, text = "", thought, thoughtSignature } = wirePart;
  const native: JsonObject = {
    ...(thoughtSignature && { signature: thoughtSignature }),
    ...(call?.id && { id: call.id }),
  };
  const part: AssistantPart = call
    ? toolCall(call.id, call.name, JSON.stringify(call.args ?? {}))
    : { type: thought ? "thinking" : "text", text };
  return Object.keys(native).length > 0 ? { ...part, native } : part;
}

/** Joins the pieces of a text, so that it is stored and masked as one. A signature closes the text it ends. */
function append(parts: AssistantPart[], part: AssistantPart): void {
  const last = parts.at(-1);
  if (part.type === "tool_call" || searchOf(part)) {
    parts.push(part);
  } else if (last?.type === part.type && last.native === undefined) {
    parts[parts.length - 1] = { ...part, text: last.text + part.text };
  } else if (part.text || part.native !== undefined) {
    parts.push(part);
  }
}

function stopReasonOf({ finishReason, finishMessage }: Candidate): StopReason {
  if (finishReason === undefined) throw cutOffError();
  const reason: string = finishReason;
  // Google ends a tool turn with STOP, but some servers that imitate it say FUNCTION_CALL.
  if (reason === "STOP" || reason === "FUNCTION_CALL") return "end";
  if (reason === "MAX_TOKENS" || reason === "CONTINUATION") return "max_tokens";
  const detail = `The reply ended with ${reason}. ${finishMessage ?? ""}`.trim();
  if (/MALFORMED_FUNCTION_CALL|UNEXPECTED_TOOL_CALL/.test(reason))
    throw new ModelError("malformed_tool_call", detail);
  const isBlocked = /SAFETY|RECITATION|BLOCKLIST|PROHIBITED|SPII|LANGUAGE/.test(reason);
  throw new ModelError(isBlocked ? "refusal" : "invalid_response", detail);
}
