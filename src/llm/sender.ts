import { type JsonObject, tryParseJson } from "../base/json.ts";
import { errorMessage } from "../base/user-error.ts";
import type { Adapter, BodyEditor, Delta, Outcome, Prompt, Target } from "./adapter.ts";
import { BoundThinking } from "./bound-thinking.ts";
import { classifyFailure } from "./classify-failure.ts";
import { explainFailure } from "./explain-failure.ts";
import { withExtraBody } from "./extra-body.ts";
import type { ModelEvent } from "./model.ts";
import { cutOffError, EmptyStreamError, ModelError } from "./model-error.ts";
import { withRetries } from "./retry.ts";
import type { ServerFacts } from "./server-memory.ts";
import { splitThinkTags, ThinkTagReader } from "./think-tags.ts";
import { completeUsage, refuseCutPrompt } from "./token-counts.ts";
import type { Dispatcher } from "./transport/proxy.ts";
import { WatchedConnection } from "./watched-connection.ts";
import { isRefusal, RequestWorkarounds } from "./workarounds/request-workarounds.ts";

const REFUSED_THINKING =
  /signature.*thinking|thinking.*(signature|bound to|cannot be modified)|encrypted.content.*(verif|decrypt)/is;

/** Yields what happens on the way to a whole reply, and returns that. */
export type Sending = AsyncGenerator<Exclude<ModelEvent, { type: "reply" }>, Outcome>;

/** Gets a prompt past one server: through its failures, and without the optional parts that it refuses. */
export class Sender {
  readonly #target: Target;
  readonly #adapter: Adapter;
  readonly #proxy: Dispatcher;
  readonly #facts: ServerFacts;
  readonly #thinking: BoundThinking;
  /** False once a plain request has worked where a stream ended at once. */
  #canStream = true;

  constructor(target: Target, adapter: Adapter, proxy: Dispatcher, facts: ServerFacts) {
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
        else if (!workarounds.avoid(error, explainFailure(error, this.#target).detail)) throw error;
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

  async *#attempt(prompt: Prompt, edit: BodyEditor, signal: AbortSignal): AsyncGenerator<Delta, Outcome> {
    signal.throwIfAborted();
    const connection = new WatchedConnection(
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
