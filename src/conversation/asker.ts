import type { Model, Reply } from "../llm/model.ts";
import { ModelError } from "../llm/model-error.ts";
import { estimatedTokens, tighterCompaction, visibleContext } from "./context-window.ts";
import { type Conversation, notify, record } from "./conversation.ts";

const NEARLY_FULL = 0.8;

/** Gets a conversation its next reply: within budget, within the context, and from whichever model will give one. */
export class Asker {
  readonly #conversation: Conversation;
  readonly #fallbacks: Model[];
  #model: Model;

  constructor(conversation: Conversation) {
    this.#conversation = conversation;
    [this.#model, ...this.#fallbacks] = conversation.models;
  }

  /** The whole reply, or the provider's complaint about a tool call, which the model can put right. */
  async next(): Promise<Reply | ModelError> {
    const { thread, budgets = [], signal } = this.#conversation;
    for (;;) {
      signal.throwIfAborted();
      for (const budget of budgets) await budget.check();
      const fullness = estimatedTokens(thread) / (this.#model.contextWindow ?? Infinity);
      if (fullness > NEARLY_FULL && (await this.#compact(fullness > 1))) continue;
      try {
        const reply = await this.#request();
        for (const budget of budgets) await budget.charge(reply.usage);
        return reply;
      } catch (error) {
        if (!(error instanceof ModelError)) throw error;
        if (error.kind === "malformed_tool_call") return error;
        const recovered =
          (error.kind === "context_overflow" && (await this.#compact(true))) || (await this.#fallBack(error));
        if (!recovered) throw error;
      }
    }
  }

  async #request(): Promise<Reply> {
    const { thread, tools, signal, sink, outputSchema } = this.#conversation;
    const request = {
      ...visibleContext(thread),
      tools: tools.map(({ definition }) => definition),
      outputSchema,
      signal,
    };
    for await (const event of this.#model.stream(request)) {
      if (event.type === "reply") return event.reply;
      if (event.type === "notice") await notify(this.#conversation, event.text);
      else if (event.type !== "retry") sink.show(event);
      else
        await notify(
          this.#conversation,
          `Asking again in ${(event.waitMs / 1000).toFixed(1)}s: ${event.reason}`,
        );
    }
    throw new Error(`${this.#model.provider} ended its stream without a reply.`);
  }

  async #compact(overflows: boolean): Promise<boolean> {
    const compaction = tighterCompaction(this.#conversation.thread, overflows);
    if (compaction) await record(this.#conversation, { type: "conversation.compacted", ...compaction });
    return compaction !== undefined;
  }

  async #fallBack(error: ModelError): Promise<boolean> {
    const next = this.#fallbacks.shift();
    if (!next) return false;
    this.#model = next;
    await notify(this.#conversation, `Going on with ${next.name} (${next.provider}), since ${error.message}`);
    return true;
  }
}
