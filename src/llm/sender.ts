import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type JsonObject, tryParseJson } from "../base/json.ts";
import { errorMessage } from "../base/user-error.ts";
import type { Adapter, BodyEditor, Delta, ModelTarget, Prompt, RawReply } from "./adapter.ts";
import { ModelConnection } from "./connection.ts";
import { withExtraBody } from "./extra-body.ts";
import { classifyFailure, explainModelFailure, LONGEST_WAIT_MS, MAX_ATTEMPTS } from "./failures.ts";
import type { AssistantTurn, Turn } from "./history.ts";
import type { AssistantPart } from "./messages.ts";
import { cutOffError, EmptyStreamError, ModelError, type ModelEvent } from "./model.ts";
import type { ServerFacts } from "./server-facts.ts";
import { splitThinkTags, ThinkTagReader } from "./think-tags.ts";
import { completeUsage, refuseCutPrompt } from "./token-counts.ts";
import type { Dispatcher } from "./transport.ts";
import { isRefusal, RequestWorkarounds } from "./workarounds.ts";

const FIRST_WAIT_MS = 1000;
const REFUSED_THINKING =
  /signature.*thinking|thinking.*(signature|bound to|cannot be modified)|encrypted.content.*(verif|decrypt)/is;

/** Yields what happens on the way to a whole reply, and returns that. */
export type Sending = AsyncGenerator<Exclude<ModelEvent, { type: "reply" }>, RawReply>;

/** Gets a prompt past one server: through its failures, and without the optional parts that it refuses. */
export class PromptSender {
  readonly #target: ModelTarget;
  readonly #adapter: Adapter;
  readonly #proxy: Dispatcher;
  readonly #facts: ServerFacts;
  readonly #thinking: BoundThinking;
  /** False once a plain request has worked where a stream ended at once. */
  #canStream = true;

  constructor(target: ModelTarget, adapter: Adapter, proxy: Dispatcher, facts: ServerFacts) {
    this.#target = target;
    this.#adapter = adapter;
    this.#proxy = proxy;
    this.#facts = facts;
    this.#thinking = new BoundThinking(target.rules.bound_thinking);
  }

  /** A failure for which `hasRemedy` holds is thrown at once, for the caller to ask in another way. */
  async *send(whole: Prompt, signal: AbortSignal, hasRemedy?: (error: ModelError) => boolean): Sending {
    const { endpoint, rules } = this.#target;
    const workarounds = new RequestWorkarounds(endpoint.api, this.#facts);
    const edit: BodyEditor = (body) =>
      this.#withExtraBody(workarounds.body(body as JsonObject)) as typeof body;
    const isLasting = (error: ModelError): boolean =>
      error instanceof EmptyStreamError || workarounds.canAvoid(error) || hasRemedy?.(error) === true;
    for (let wanted = { ...whole, stream: whole.stream && this.#canStream }; ; ) {
      const { prompt, prefix } = this.#thinking.check(workarounds.prompt(wanted));
      try {
        const outcome = yield* withRetries(() => this.#attempt(prompt, edit, signal), signal, isLasting);
        if (whole.stream && !wanted.stream) this.#canStream = false;
        for (const text of workarounds.remember()) yield { type: "notice", text };
        if (rules.self_hosted) refuseCutPrompt(prompt, outcome.usage);
        return {
          ...outcome,
          parts: splitThinkTags(outcome.parts),
          usage: completeUsage(prompt, outcome),
          prefix,
        };
      } catch (error) {
        // llama-cpp-python reports a failure in a stream by ending it, so only a plain request tells the cause.
        if (error instanceof EmptyStreamError) {
          wanted = { ...wanted, stream: false };
          yield { type: "retry", attempt: 1, waitMs: 0, reason: error.detail };
        } else if (!isRefusal(error)) throw error;
        else if (REFUSED_THINKING.test(error.detail) && this.#thinking.leaveOut(prompt))
          yield {
            type: "notice",
            text: "The server refuses the thinking of earlier turns, so it is left out.",
          };
        else if (!workarounds.avoid(error, explainModelFailure(error, this.#target).detail)) throw error;
      }
    }
  }

  #withExtraBody(body: JsonObject): JsonObject {
    const { extraBody } = this.#target.settings;
    if (!extraBody) return body;
    // Google's SDK takes the request in a form of its own, and merges this option into the real body.
    const isGemini = this.#target.endpoint.api === "gemini";
    return withExtraBody(body, isGemini ? { config: { httpOptions: { extraBody } } } : extraBody);
  }

  async *#attempt(prompt: Prompt, edit: BodyEditor, signal: AbortSignal): AsyncGenerator<Delta, RawReply> {
    signal.throwIfAborted();
    const connection = new ModelConnection(
      { ...this.#target, settings: { ...this.#target.settings, stream: prompt.stream } },
      this.#proxy,
    );
    const abort = (): void => connection.close(signal.reason);
    signal.addEventListener("abort", abort);
    const tags = new ThinkTagReader();
    try {
      const deltas = this.#adapter(prompt, connection, edit);
      let next = await deltas.next();
      for (; !next.done; next = await deltas.next()) {
        signal.throwIfAborted();
        const pieces = next.value.type === "text" ? tags.add(next.value.delta) : [next.value];
        for (const piece of pieces) if (piece.delta) yield piece;
      }
      connection.signal.throwIfAborted();
      for (const piece of tags.end()) if (piece.delta) yield piece;
      return next.value;
    } catch (error) {
      connection.signal.throwIfAborted();
      throw fromSdkError(error);
    } finally {
      signal.removeEventListener("abort", abort);
      connection.close();
    }
  }
}

/** The only retry layer: the SDKs' own are off, or attempts would multiply. `isLasting` failures are not waited out. */
async function* withRetries<Event, Result>(
  makeAttempt: () => AsyncGenerator<Event, Result>,
  signal: AbortSignal,
  isLasting: (error: ModelError) => boolean,
): AsyncGenerator<Event | Extract<ModelEvent, { type: "retry" }>, Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return yield* makeAttempt();
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof ModelError) || error.kind !== "transient" || attempt === MAX_ATTEMPTS)
        throw error;
      if (isLasting(error)) throw error;
      const waitMs = error.retryAfterMs ?? backoff(attempt);
      if (waitMs > LONGEST_WAIT_MS) throw error;
      yield { type: "retry", attempt, waitMs, reason: error.detail };
      await sleep(waitMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
  }
}

/** The jitter keeps parallel runs from coming back all at once. */
function backoff(attempt: number): number {
  return Math.round(FIRST_WAIT_MS * 2 ** (attempt - 1) * (1 - Math.random() / 4));
}

/** What an SDK throws while it reads a reply that began well. */
function fromSdkError(error: unknown): ModelError {
  if (error instanceof ModelError) return error;
  if (error instanceof Error && "error" in error && error.error)
    return classifyFailure({ body: error.error });
  const message = errorMessage(error);
  if (error instanceof Error && error.name === "ApiError") {
    // Google's SDK has the body only inside its message.
    return classifyFailure({ body: tryParseJson(message.slice(message.indexOf("{"))) ?? message });
  }
  if (error instanceof SyntaxError || message.startsWith("Incomplete JSON")) return cutOffError();
  return new ModelError("invalid_response", message);
}

interface Hashed {
  readonly before: string;
  readonly sent: Turn;
  readonly after: string;
}

/**
 * Newer Claude models refuse a thinking block unless the system text, tools and messages before it are the ones
 * that produced it. So each reply keeps a hash of those, and its thinking is left out once they differ, as they do
 * after a compaction or in a step with other tools. Thinking that is written after the change is sent back as usual.
 */
class BoundThinking {
  #isChecked: boolean;
  #hashed = new WeakMap<Turn, Hashed>();
  readonly #refused = new WeakSet<AssistantPart>();

  constructor(isChecked: boolean) {
    this.#isChecked = isChecked;
  }

  /** The prompt with only the thinking that is still valid, and the hash to keep with the reply to it. */
  check(prompt: Prompt): { prompt: Prompt; prefix?: string } {
    if (!this.#isChecked) return { prompt };
    let prefix = hash("", [prompt.system, prompt.tools]);
    const turns = prompt.turns.map((turn) => {
      const known = this.#hashed.get(turn);
      const hashed = known?.before === prefix ? known : this.#hashTurn(turn, prefix);
      prefix = hashed.after;
      return hashed.sent;
    });
    return { prompt: { ...prompt, turns }, prefix };
  }

  /** For a refusal that the hashes did not foresee, such as of another account's thinking. False if none was sent. */
  leaveOut(sent: Prompt): boolean {
    const thoughts = sent.turns.flatMap((turn) =>
      turn.role === "user" ? [] : turn.parts.filter(isThinking),
    );
    if (thoughts.length === 0) return false;
    for (const part of thoughts) this.#refused.add(part);
    this.#isChecked = true;
    this.#hashed = new WeakMap();
    return true;
  }

  #hashTurn(turn: Turn, before: string): Hashed {
    const sent = turn.role === "user" || this.#isValid(turn, before) ? turn : withoutThinking(turn);
    const hashed = { before, sent, after: hash(before, sent) };
    this.#hashed.set(turn, hashed);
    return hashed;
  }

  #isValid({ prefix, parts }: AssistantTurn, before: string): boolean {
    return prefix === before && !parts.some((part) => this.#refused.has(part));
  }
}

function withoutThinking(turn: AssistantTurn): AssistantTurn {
  return { ...turn, parts: turn.parts.filter((part) => !isThinking(part)) };
}

function isThinking({ type }: AssistantPart): boolean {
  return type === "thinking";
}

/** Keys are sorted, since a store need not give them back in the order that it got them. */
function hash(before: string, value: unknown): string {
  const text = JSON.stringify(value, (_, item: unknown) =>
    item && typeof item === "object" && !Array.isArray(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
  return createHash("sha256").update(before).update(text).digest("base64url").slice(0, 16);
}
