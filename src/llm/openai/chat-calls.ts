import { isDeepStrictEqual } from "node:util";
import { isJsonObject, type JsonObject, tryParseJson } from "../../base/json.ts";
import { toolCall } from "../adapter.ts";
import type { ToolCallPart } from "../messages.ts";
import type { WireCall } from "./chat-wire.ts";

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
export class CallCollector {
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
