import { type JsonObject, tryParseJson } from "../values/json.ts";
import { errorMessage } from "../values/user-error.ts";
import type { Adapter, Outcome, Prompt, Target } from "./adapter.ts";
import { classifyFailure } from "./classify-failure.ts";
import { explainFailure } from "./explain-failure.ts";
import { historyRepairer } from "./history.ts";
import { textOf } from "./messages.ts";
import type { Model, ModelEvent, ModelRequest, Reply } from "./model.ts";
import { cutOffError, ModelError } from "./model-error.ts";
import { askByMode, askInText } from "./output/ask-for-output.ts";
import { unwrapPart } from "./output/wrapper.ts";
import { hasTokens, type Pricing, withCost } from "./pricing.ts";
import { withRetries } from "./retry.ts";
import type { Dispatcher } from "./transport/proxy.ts";
import { WatchedConnection } from "./watched-connection.ts";

/** Everything that the APIs have in common, around one adapter. */
export function remoteModel(target: Target, adapter: Adapter, pricing: Pricing, proxy: Dispatcher): Model {
  const { settings, endpoint } = target;
  const origin = { provider: endpoint.provider, api: endpoint.api, model: settings.model };
  const repairHistory = historyRepairer({
    origin,
    acceptsCallId: (id, isOwn) => acceptsCallId(target, id, isOwn),
  });
  const refusedModes = new Set<string>();

  function replyOf({ parts, stopReason, usage, searches }: Outcome, isWrapped: boolean): Reply {
    return {
      message: { role: "assistant", parts: isWrapped ? parts.map(unwrapPart) : parts, origin },
      stopReason,
      // A server that reports no tokens has still used some.
      usage: hasTokens(usage) ? withCost(usage, pricing, searches) : { ...usage, unpriced: true },
    };
  }

  async function* attempt(prompt: Prompt, signal: AbortSignal): AsyncGenerator<ModelEvent> {
    signal.throwIfAborted();
    const connection = new WatchedConnection(target, proxy);
    const abort = (): void => connection.close(signal.reason);
    signal.addEventListener("abort", abort);
    // A wrapped answer is shown once it is unwrapped.
    const isWrapped = prompt.output?.isWrapped ?? false;
    try {
      const deltas = adapter(prompt, connection);
      let next = await deltas.next();
      for (; !next.done; next = await deltas.next()) {
        signal.throwIfAborted();
        if (next.value.delta && !(isWrapped && next.value.type === "text")) yield next.value;
      }
      connection.signal.throwIfAborted();
      const reply = replyOf(next.value, isWrapped);
      const heldText = isWrapped ? textOf(reply.message) : "";
      if (heldText) yield { type: "text", delta: heldText };
      yield { type: "reply", reply };
    } catch (error) {
      connection.signal.throwIfAborted();
      throw fromSdkError(error);
    } finally {
      signal.removeEventListener("abort", abort);
      connection.close();
    }
  }

  function send(prompt: Prompt, signal: AbortSignal): AsyncGenerator<ModelEvent> {
    return withRetries(() => attempt(prompt, signal), signal);
  }

  /** Servers word a refused mode in too many ways to match, so any rejection is tried once without it. */
  async function* sendWithSchema(
    prompt: Prompt,
    schema: JsonObject,
    signal: AbortSignal,
  ): AsyncGenerator<ModelEvent> {
    const mode = JSON.stringify([schema, prompt.tools.length > 0]);
    const inMode = refusedModes.has(mode) ? undefined : askByMode(prompt, schema, target);
    try {
      if (inMode) return yield* send(inMode, signal);
    } catch (error) {
      if (!isRejection(error)) throw error;
      const { detail } = explainFailure(error, target);
      const reason = `The request was rejected, so the output schema goes in the system text instead: ${detail}`;
      yield { type: "retry", attempt: 1, waitMs: 0, reason };
    }
    for await (const event of send(askInText(prompt, schema), signal)) {
      if (event.type === "reply") refusedModes.add(mode);
      yield event;
    }
  }

  async function* stream({
    messages,
    tools,
    outputSchema,
    signal,
  }: ModelRequest): AsyncGenerator<ModelEvent> {
    const prompt: Prompt = {
      ...repairHistory(messages),
      tools,
    };
    try {
      yield* outputSchema ? sendWithSchema(prompt, outputSchema, signal) : send(prompt, signal);
    } catch (error) {
      throw error instanceof ModelError && !signal.aborted ? explainFailure(error, target) : error;
    }
  }

  return {
    provider: endpoint.provider,
    name: settings.model,
    priced: pricing.costOf !== undefined,
    contextWindow: pricing.contextWindow,
    stream,
  };
}

function isRejection(error: unknown): error is ModelError {
  return (
    error instanceof ModelError && error.kind === "invalid_request" && [400, 422].includes(error.status ?? 0)
  );
}

function acceptsCallId({ endpoint, rules }: Target, id: string, isOwn: boolean): boolean {
  if (rules.short_call_ids) return /^[A-Za-z0-9]{9}$/.test(id);
  // Some compatible servers keep state in their ids, and need them back whatever they look like.
  if (isOwn && endpoint.api !== "anthropic" && !endpoint.isOpenAiHost) return true;
  return /^[A-Za-z0-9_-]{1,40}$/.test(id);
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
