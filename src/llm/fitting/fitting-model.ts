import { UserError } from "../../base/user-error.ts";
import type { Target } from "../adapter.ts";
import type { AssistantMessage, Message } from "../messages.ts";
import type { Model, ModelEvent, ModelRequest, ToolDefinition } from "../model.ts";
import { ModelError } from "../model-error.ts";
import { type FittedTool, fitTool, type SchemaDialect } from "./fit-tool.ts";
import { refusedTools } from "./refused-tools.ts";

/**
 * `model`, told of each tool in a form that its provider accepts. Callers see only the tools' own property names.
 * A tool that cannot be offered is left out, with one notice.
 */
export function withFittedTools(model: Model, target: Target): Model {
  const { settings, endpoint } = target;
  let fitter = new Fitter(dialectOf(target));
  const leftOut = new Set<string>();

  function* leaveOut(name: string, reason: string): Generator<ModelEvent> {
    leftOut.add(name);
    yield { type: "notice", text: `The tool ${name} is left out for ${model.name}. ${reason}` };
  }

  function* offer(tools: readonly ToolDefinition[]): Generator<ModelEvent, Map<string, FittedTool>> {
    const offered = new Map<string, FittedTool>();
    for (const tool of tools.filter(({ name }) => !leftOut.has(name))) {
      try {
        offered.set(tool.name, fitter.tool(tool));
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        yield* leaveOut(tool.name, error.message);
      }
    }
    return offered;
  }

  async function* stream(request: ModelRequest): AsyncGenerator<ModelEvent> {
    for (;;) {
      const offered = yield* offer(request.tools);
      const tools = [...offered.values()].map(({ definition }) => definition);
      const messages = request.messages.map((message) => fitter.message(message, offered));
      try {
        for await (const event of model.stream({ ...request, tools, messages })) {
          if (event.type !== "reply") yield event;
          else
            yield {
              ...event,
              reply: { ...event.reply, message: translated(event.reply.message, offered, "fromWire") },
            };
        }
        return;
      } catch (error) {
        if (!(error instanceof ModelError) || error.kind !== "invalid_request") throw error;
        const searchTools = endpoint.api === "anthropic" && settings.webSearch ? 1 : 0;
        const refused = refusedTools(error.detail, tools, searchTools);
        if (refused.length === 0) throw error;
        const revealed = fitter.dialect === "portable" ? dialectIn(error.detail, target) : undefined;
        if (revealed) fitter = new Fitter(revealed);
        // A server that refuses each of several tools has some other fault, and an answer without any would mislead.
        else if (refused.length === tools.length && request.tools.length > 1) throw error;
        else
          for (const { name } of refused)
            yield* leaveOut(name, `Its definition was refused: ${error.detail}`);
      }
    }
  }

  return { ...model, stream };
}

/** Keeps what it makes, since the history is cached by identity and a provider's cache by the bytes of its prefix. */
class Fitter {
  readonly dialect: SchemaDialect;
  readonly #tools = new WeakMap<ToolDefinition, FittedTool>();
  readonly #messages = new WeakMap<Message, Message>();

  constructor(dialect: SchemaDialect) {
    this.dialect = dialect;
  }

  tool(definition: ToolDefinition): FittedTool {
    const fitted = this.#tools.get(definition) ?? fitTool(definition, this.dialect);
    this.#tools.set(definition, fitted);
    return fitted;
  }

  message(message: Message, tools: ReadonlyMap<string, FittedTool>): Message {
    if (this.dialect === "portable" || message.role !== "assistant") return message;
    const known = this.#messages.get(message);
    if (known) return known;
    const sent = translated(message, tools, "toWire");
    this.#messages.set(message, sent);
    return sent;
  }
}

function translated(
  message: AssistantMessage,
  tools: ReadonlyMap<string, FittedTool>,
  way: "fromWire" | "toWire",
): AssistantMessage {
  const parts = message.parts.map((part) => {
    if (part.type !== "tool_call") return part;
    const text = tools.get(part.name)?.[way](part.arguments) ?? part.arguments;
    return text === part.arguments ? part : { ...part, arguments: text };
  });
  return parts.every((part, index) => part === message.parts[index]) ? message : { ...message, parts };
}

/** A model's limits hold behind a gateway too, so its name counts for more than the API. */
function dialectOf({ settings, endpoint }: Target): SchemaDialect {
  if (settings.toolMode === "json" || endpoint.api === "gemini") return "portable";
  if (endpoint.api === "anthropic" || /claude/i.test(settings.model)) return "claude";
  return /gemini/i.test(settings.model) ? "gemini" : "portable";
}

/** A gateway may give a model any name, and then only the wording of a refusal tells whose it is. */
function dialectIn(detail: string, { endpoint }: Target): SchemaDialect | undefined {
  if (endpoint.api === "gemini") return undefined;
  if (/function_?declaration/i.test(detail)) return "gemini";
  return /property keys should match/i.test(detail) ? "claude" : undefined;
}
