import { isDeepStrictEqual } from "node:util";
import { isJsonObject, type JsonObject, tryParseJson } from "../../base/json.ts";
import { type Delta, type RawReply, type SdkConnection, toolCall } from "../adapter.ts";
import { classifyFailure } from "../failures.ts";
import type { TextPart, ThinkingPart, ToolCallPart } from "../messages.ts";
import { cutOffError, EmptyStreamError, ModelError, type StopReason } from "../model.ts";

export function readCompletion(completion: WireCompletion): RawReply {
  if (!completion.choices?.[0]?.message)
    throw new ModelError("invalid_response", "The reply holds no message.");
  const reply = new ReplyCollector();
  reply.add(completion);
  // A plain body that parses is whole, with or without a finish reason.
  return reply.finish("stop");
}

export async function* readChunks(
  chunks: AsyncIterable<WireCompletion>,
  connection: SdkConnection,
): AsyncGenerator<Delta, RawReply> {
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

  finish(impliedReason: string | undefined): RawReply {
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

interface OpenCall {
  readonly index: number | undefined;
  id: string;
  name: string;
  /** The pieces of its arguments. */
  readonly pieces: string[];
  native?: JsonObject;
  isServers?: true;
}

/** OpenRouter runs the tools with this prefix itself. No name of ours has a colon. */
const SERVER_TOOL_PREFIX = "openrouter:";

/** Puts tool calls together from pieces whose `id` and `index` cannot be relied on. */
class CallCollector {
  #calls: OpenCall[] = [];

  /** The calls of a whole message. They take the place of the same calls' pieces, where those came first. */
  addWhole(calls: readonly WireCall[]): void {
    if (calls.length === 0) return;
    const isRepeated = ({ id }: OpenCall): boolean => calls.some((call) => !call.id || !id || call.id === id);
    this.#calls = this.#calls.filter((call) => !isRepeated(call));
    for (const call of calls) extend(this.#start(call), call);
  }

  addPiece(piece: WireCall): void {
    extend(this.#continued(piece) ?? this.#start(piece), piece);
  }

  parts(): ToolCallPart[] {
    const ours = this.#calls.filter((call) => !call.isServers);
    return ours.map(({ id, name, pieces, native }) => ({
      ...toolCall(id, name, joinArguments(pieces)),
      ...(native && { native }),
    }));
  }

  #start({ index }: WireCall): OpenCall {
    const call: OpenCall = { index: index ?? undefined, id: "", name: "", pieces: [] };
    this.#calls.push(call);
    return call;
  }

  #continued({ id, index, function: fn }: WireCall): OpenCall | undefined {
    const atIndex = this.#calls.filter((call) => index == null || call.index === index);
    if (id) {
      const sameId = (call: OpenCall): boolean => call.id === id;
      return atIndex.findLast(sameId) ?? (fn?.name ? undefined : this.#calls.findLast(sameId));
    }
    const call = atIndex.at(-1);
    if (!fn?.name) return call ?? this.#calls.at(-1);
    // With no ids at all, only a name after finished arguments marks the next call. It does not when the arguments
    // were empty or come again, which would run one call twice.
    const [before, now] = [joinArguments(call?.pieces ?? []).trim(), textOfArguments(fn).trim()];
    const isNext =
      call?.id === "" &&
      before.endsWith("}") &&
      now.startsWith("{") &&
      before !== "{}" &&
      !isDeepStrictEqual(tryParseJson(before), tryParseJson(now));
    return isNext || (call?.name && call.name !== fn.name) ? undefined : call;
  }
}

function extend(call: OpenCall, piece: WireCall): void {
  call.id ||= piece.id ?? "";
  call.name ||= piece.function?.name ?? "";
  if ([piece.type, call.name].some((label) => label?.startsWith(SERVER_TOOL_PREFIX))) call.isServers = true;
  const text = textOfArguments(piece.function);
  if (text) call.pieces.push(text);
  if (isJsonObject(piece.extra_content)) call.native = { extra_content: piece.extra_content };
}

/** Some servers send all the arguments so far in each piece, or end some pieces with the whole. */
function joinArguments(pieces: readonly string[]): string {
  const [joined, last = ""] = [pieces.join(""), pieces.at(-1)];
  if (tryParseJson(joined) !== undefined || !isJsonObject(tryParseJson(last))) return joined;
  const earlier = pieces.slice(0, -1);
  return last.startsWith(earlier.join("")) || earlier.every((piece) => last.startsWith(piece))
    ? last
    : joined;
}

function textOfArguments(fn: WireCall["function"]): string {
  const value = fn?.arguments ?? "";
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** Gathers thinking from the fields that vendors use for it, and notes how it has to go back. */
class ThinkingCollector {
  #text = "";
  readonly #native: JsonObject = {};
  readonly #details: JsonObject[] = [];

  /** Returns the text that `message` adds. */
  add(message: WireMessage): string {
    for (const detail of message.reasoning_details ?? []) if (isJsonObject(detail)) this.#addDetail(detail);
    if (isJsonObject(message.extra_content)) this.#native.extra_content = message.extra_content;
    const fields = {
      reasoning_content: message.reasoning_content,
      reasoning: message.reasoning,
      content: typeof message.content === "string" ? "" : contentText(message.content?.flatMap(thoughtsIn)),
    };
    // Some servers send the same text under two names.
    const [field, text] = Object.entries(fields).find(([, value]) => value) ?? [];
    if (!field || !text) return "";
    this.#native.field = field;
    this.#text += text;
    return text;
  }

  parts(): ThinkingPart[] {
    const native = { ...this.#native, ...(this.#details.length > 0 && { reasoning_details: this.#details }) };
    return Object.keys(native).length > 0 ? [{ type: "thinking", text: this.#text, native }] : [];
  }

  /** OpenRouter streams one block as many pieces, with the signature on the last. Encrypted blocks come whole. */
  #addDetail(piece: JsonObject): void {
    const last = this.#details.at(-1);
    const key = piece.type === "reasoning.summary" ? "summary" : "text";
    const isSameBlock = last !== undefined && last.type === piece.type && last.index === piece.index;
    if (!isSameBlock || piece.type === "reasoning.encrypted" || (last.signature && piece[key])) {
      this.#details.push({ ...piece });
      return;
    }
    const joined = `${last[key] ?? ""}${piece[key] ?? ""}`;
    for (const [name, value] of Object.entries(piece)) last[name] ||= value;
    last[key] = joined;
  }
}

/** The text of `content`, which Mistral sends as an array of parts. */
function contentText(content: WireMessage["content"]): string {
  if (typeof content === "string") return content;
  return (content ?? []).map((part) => (part.type === "text" ? (part.text ?? "") : "")).join("");
}

function thoughtsIn({ thinking }: WireContent): readonly WireContent[] {
  return typeof thinking === "string" ? [{ type: "text", text: thinking }] : (thinking ?? []);
}

/** Replies as compatible servers really send them: looser than the SDK's types, and with more fields. */
interface WireCompletion {
  readonly choices?: readonly WireChoice[] | null;
  readonly usage?: WireUsage | null;
}

interface WireChoice {
  readonly delta?: WireMessage | null;
  readonly message?: WireMessage | null;
  readonly finish_reason?: string | null;
  readonly error?: unknown;
}

export interface WireMessage {
  readonly content?: string | readonly WireContent[] | null;
  readonly refusal?: string | null;
  readonly reasoning?: string | null;
  readonly reasoning_content?: string | null;
  readonly reasoning_details?: readonly unknown[] | null;
  /** Where Gemini's compatible endpoint puts thought signatures. */
  readonly extra_content?: unknown;
  readonly tool_calls?: readonly WireCall[] | null;
}

interface WireContent {
  readonly type: string;
  readonly text?: string;
  readonly thinking?: string | readonly WireContent[];
}

interface WireCall {
  readonly index?: number | null;
  readonly id?: string | null;
  readonly type?: string | null;
  readonly function?: { readonly name?: string | null; readonly arguments?: unknown };
  readonly extra_content?: unknown;
}

interface WireUsage {
  readonly prompt_tokens?: number;
  readonly completion_tokens?: number;
  readonly total_tokens?: number;
  readonly prompt_tokens_details?: {
    readonly cached_tokens?: number;
    readonly cache_write_tokens?: number;
  } | null;
}
