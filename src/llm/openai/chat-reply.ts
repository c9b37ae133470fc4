import type { Connection, Delta, Outcome } from "../adapter.ts";
import { classifyFailure } from "../classify-failure.ts";
import type { TextPart } from "../messages.ts";
import type { StopReason } from "../model.ts";
import { cutOffError, EmptyStreamError, ModelError } from "../model-error.ts";
import { CallCollector } from "./chat-calls.ts";
import { contentText, ThinkingCollector } from "./chat-thinking.ts";
import type { WireCompletion, WireMessage, WireUsage } from "./chat-wire.ts";

export function readCompletion(completion: WireCompletion): Outcome {
  if (!completion.choices?.[0]?.message)
    throw new ModelError("invalid_response", "The reply holds no message.");
  const reply = new ReplyCollector();
  reply.add(completion);
  // A plain body that parses is whole, with or without a finish reason.
  return reply.finish("stop");
}

export async function* readChunks(
  chunks: AsyncIterable<WireCompletion>,
  connection: Connection,
): AsyncGenerator<Delta, Outcome> {
  const reply = new ReplyCollector();
  let isEmpty = true;
  // Read to the very end: usage, and even an error, can follow the finish reason.
  for await (const chunk of chunks) {
    isEmpty = false;
    yield* reply.add(chunk);
  }
  if (isEmpty) throw new EmptyStreamError();
  return reply.finish(reply.isWhole(/\[DONE\]\s*$/.test(connection.lastText)) ? "stop" : undefined);
}

class ReplyCollector {
  readonly #calls = new CallCollector();
  readonly #thinking = new ThinkingCollector();
  #text = "";
  #refusal = "";
  #finishReason: string | undefined;
  #usage: WireUsage = {};
  /** Some gateways send no finish reason, and close a whole stream with a chunk that has only its first count of tokens. */
  #endsInUsage = false;

  add({ choices, usage }: WireCompletion): Delta[] {
    const choice = choices?.[0];
    if (choice?.error) throw classifyFailure({ body: choice.error });
    const hasDelta = hasContent(choice?.delta);
    if (usage?.completion_tokens && !this.#usage.completion_tokens) this.#endsInUsage = !hasDelta;
    else if (hasDelta) this.#endsInUsage = false;
    if (usage) this.#usage = usage;
    this.#finishReason = choice?.finish_reason || this.#finishReason;
    const message = hasDelta ? (choice?.delta ?? {}) : this.#unseenPartOf(choice?.message ?? {});
    if (hasDelta) for (const call of message.tool_calls ?? []) this.#calls.addPiece(call);
    else this.#calls.addWhole(message.tool_calls ?? []);
    const text = contentText(message.content);
    this.#text += text;
    this.#refusal += message.refusal ?? "";
    return [
      { type: "thinking", delta: this.#thinking.add(message) },
      { type: "text", delta: text },
    ];
  }

  /** Some gateways put the whole message beside an empty delta, also after they have streamed it. */
  #unseenPartOf(message: WireMessage): WireMessage {
    const text = contentText(message.content);
    const isRepeat = this.#text !== "" && text.startsWith(this.#text);
    if (isRepeat) return { content: text.slice(this.#text.length), tool_calls: message.tool_calls };
    return message;
  }

  /** For a stream with no finish reason. A server that counts in every chunk has not finished by doing so. */
  isWhole(hasEndMarker: boolean): boolean {
    return this.#endsInUsage || (hasEndMarker && Boolean(this.#usage.completion_tokens));
  }

  finish(impliedReason: string | undefined): Outcome {
    const stopReason = stopReasonOf(this.#finishReason ?? impliedReason);
    if (this.#refusal) throw new ModelError("refusal", this.#refusal);
    const text: TextPart[] = this.#text ? [{ type: "text", text: this.#text }] : [];
    const { prompt_tokens, completion_tokens, total_tokens, prompt_tokens_details: details } = this.#usage;
    return {
      parts: [...this.#thinking.parts(), ...text, ...this.#calls.parts()],
      stopReason,
      usage: {
        inputTokens: prompt_tokens ?? 0,
        // xAI, and Gemini's compatible endpoint, count reasoning only in the total.
        outputTokens: Math.max(
          completion_tokens ?? 0,
          prompt_tokens ? (total_tokens ?? 0) - prompt_tokens : 0,
        ),
        cacheReadTokens: details?.cached_tokens ?? 0,
        cacheWriteTokens: details?.cache_write_tokens ?? 0,
      },
    };
  }
}

function hasContent(delta: WireMessage | null | undefined): boolean {
  return Object.entries(delta ?? {}).some(
    ([key, value]) => key !== "role" && Boolean(Array.isArray(value) ? value.length : value),
  );
}

/** Compatible servers have many words for a good ending, so it is the bad ones that are listed. */
function stopReasonOf(reason: string | undefined): StopReason {
  if (reason === undefined) throw cutOffError();
  const detail = `The reply ended with "${reason}".`;
  if (/length|max_tokens|context_window/i.test(reason)) return "max_tokens";
  if (/malformed/i.test(reason)) throw new ModelError("malformed_tool_call", detail);
  if (/filter|sensitive|safety|refusal/i.test(reason)) throw new ModelError("refusal", detail);
  if (/error|abort|insufficient/i.test(reason)) throw new ModelError("transient", detail);
  return "end";
}
