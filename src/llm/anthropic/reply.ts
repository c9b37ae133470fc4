import type Anthropic from "@anthropic-ai/sdk";
import { type Json, tryParseJson } from "../../base/json.ts";
import { type Delta, type RawReply, toolCall } from "../adapter.ts";
import { type AssistantPart, searchPart, textOf } from "../messages.ts";
import type { StopReason } from "../model.ts";
import { cutOffError, ModelError } from "../model.ts";
import { NO_USAGE, type Usage } from "../usage.ts";

type Ending = Pick<Anthropic.Message, "stop_reason" | "stop_details">;

interface OpenBlock {
  readonly block: Anthropic.ContentBlock;
  argumentText: string;
}

export function readMessage(message: Anthropic.Message): RawReply {
  if (!Array.isArray(message.content)) throw new ModelError("invalid_response", "The reply has no content.");
  const parts = allParts(message.content.map((block) => ({ block, argumentText: "" })));
  return {
    stopReason: stopReasonOf(message, parts),
    parts,
    usage: updatedUsage(NO_USAGE, message.usage),
    searches: message.usage?.server_tool_use?.web_search_requests,
  };
}

export async function* readStream(
  events: AsyncIterable<Anthropic.RawMessageStreamEvent>,
): AsyncGenerator<Delta, RawReply> {
  const blocks = new Map<number, OpenBlock>();
  let ending: Ending = { stop_reason: null, stop_details: null };
  let usage = NO_USAGE;
  let searches: number | undefined;
  for await (const event of events) {
    switch (event.type) {
      case "message_start":
        usage = updatedUsage(usage, event.message.usage);
        break;
      case "content_block_start":
        blocks.set(event.index, { block: event.content_block, argumentText: "" });
        yield { type: "text", delta: openingText(event.content_block, blocks.get(event.index - 1)?.block) };
        break;
      case "content_block_delta": {
        const open = blocks.get(event.index);
        if (open) yield* extend(open, event.delta);
        break;
      }
      case "message_delta":
        if (event.delta.stop_reason) ending = event.delta;
        usage = updatedUsage(usage, event.usage);
        searches = event.usage?.server_tool_use?.web_search_requests ?? searches;
        break;
      case "message_stop": {
        const parts = allParts([...blocks.values()]);
        return { stopReason: stopReasonOf(ending, parts), parts, usage, searches };
      }
    }
  }
  throw cutOffError();
}

function* extend(open: OpenBlock, delta: Anthropic.RawContentBlockDelta): Generator<Delta> {
  const { block } = open;
  if (delta.type === "input_json_delta") {
    open.argumentText += delta.partial_json;
  } else if (delta.type === "text_delta" && block.type === "text") {
    block.text += delta.text;
    yield { type: "text", delta: delta.text };
  } else if (delta.type === "citations_delta" && block.type === "text") {
    block.citations = [...(block.citations ?? []), delta.citation];
  } else if (delta.type === "thinking_delta" && block.type === "thinking") {
    block.thinking += delta.thinking;
    yield { type: "thinking", delta: delta.thinking };
  } else if (delta.type === "signature_delta" && block.type === "thinking") {
    block.signature = (block.signature ?? "") + delta.signature;
  }
}

/** A blank line keeps what is said before a search from running into what is said after it. */
function openingText(block: Anthropic.ContentBlock, previous: Anthropic.ContentBlock | undefined): string {
  if (block.type === "text") return block.text;
  return block.type === "server_tool_use" && previous?.type === "text" ? "\n\n" : "";
}

function allParts(blocks: readonly OpenBlock[]): AssistantPart[] {
  return blocks.flatMap((open, index) => partsOf(open, blocks[index - 1]?.block));
}

function partsOf(
  { block, argumentText }: OpenBlock,
  previous: Anthropic.ContentBlock | undefined,
): AssistantPart[] {
  switch (block.type) {
    case "text": {
      const cited = block.citations?.length
        ? { native: { citations: block.citations as unknown as Json } }
        : {};
      return block.text ? [{ type: "text", text: block.text, ...cited }] : [];
    }
    case "server_tool_use": {
      const input = argumentText ? tryParseJson(argumentText) : block.input;
      // Half a search, as `max_tokens` can leave, is no search.
      return input === undefined
        ? []
        : [searchPart({ ...block, input } as unknown as Json, openingText(block, previous))];
    }
    case "web_search_tool_result":
      return [searchPart(block as unknown as Json)];
    case "thinking":
      return [{ type: "thinking", text: block.thinking, native: { signature: block.signature ?? "" } }];
    case "redacted_thinking":
      return [{ type: "thinking", text: "", native: { redacted: block.data } }];
    case "tool_use":
      return [toolCall(block.id, block.name, argumentText || JSON.stringify(block.input ?? {}))];
    default:
      return [];
  }
}

function stopReasonOf({ stop_reason, stop_details }: Ending, parts: AssistantPart[]): StopReason {
  const said = textOf({ parts }).trim();
  switch (stop_reason) {
    case "end_turn":
    case "tool_use":
    case "stop_sequence":
      return "end";
    case "max_tokens":
      return "max_tokens";
    case "model_context_window_exceeded":
      throw new ModelError("context_overflow", "The context window filled up before the reply was whole.");
    case "pause_turn":
      return "pause";
    case "refusal":
      throw new ModelError(
        "refusal",
        [stop_details?.explanation, said].filter(Boolean).join(" ") || "The provider gave no explanation.",
      );
    default:
      throw stop_reason
        ? new ModelError("invalid_response", `Unknown stop reason "${stop_reason}".`)
        : cutOffError();
  }
}

/** A stream's counts are running totals, and a later event may leave some out. */
function updatedUsage(before: Usage, counts: Partial<Anthropic.MessageDeltaUsage> | undefined): Usage {
  const uncached =
    counts?.input_tokens ?? before.inputTokens - before.cacheReadTokens - before.cacheWriteTokens;
  const cacheReadTokens = counts?.cache_read_input_tokens ?? before.cacheReadTokens;
  const cacheWriteTokens = counts?.cache_creation_input_tokens ?? before.cacheWriteTokens;
  return {
    inputTokens: uncached + cacheReadTokens + cacheWriteTokens,
    outputTokens: counts?.output_tokens ?? before.outputTokens,
    cacheReadTokens,
    cacheWriteTokens,
  };
}
