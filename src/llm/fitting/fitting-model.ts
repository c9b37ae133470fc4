import { UserError } from "../../base/user-error.ts";
import type { ModelTarget } from "../adapter.ts";
import type { AssistantMessage, Message } from "../messages.ts";
import { type Model, ModelError, type ModelEvent, type ModelRequest, type ToolDefinition } from "../model.ts";
import { type FittedTool, fitTool, type SchemaDialect } from "./fit-tool.ts";

/**
 * `model`, told of each tool in a form that its provider accepts. Callers see only the tools' own property names.
 * A tool that cannot be offered is left out, with one notice.
 */
export function withFittedTools(model: Model, target: ModelTarget): Model {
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
      const messages =
        fitter.dialect === "portable"
          ? request.messages
          : request.messages.map((message) => fitter.message(message, offered));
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
    if (message.role !== "assistant") return message;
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
function dialectOf({ settings, endpoint }: ModelTarget): SchemaDialect {
  if (settings.toolMode === "json" || endpoint.api === "gemini") return "portable";
  if (endpoint.api === "anthropic" || /claude/i.test(settings.model)) return "claude";
  return /gemini/i.test(settings.model) ? "gemini" : "portable";
}

/** A gateway may give a model any name, and then only the wording of a refusal tells whose it is. */
function dialectIn(detail: string, { endpoint }: ModelTarget): SchemaDialect | undefined {
  if (endpoint.api === "gemini") return undefined;
  if (/function_?declaration/i.test(detail)) return "gemini";
  return /property keys should match/i.test(detail) ? "claude" : undefined;
}

/** As in `tools.3.custom.input_schema` and `tools[3].function.parameters`. */
const BY_INDEX =
  /\btools[.[](\d+)\]?(?:\.(?:custom|function|toolSpec|member))*\.(?:input_?schema|parameters|description|name)\b/gi;
/** A gateway may put all of Gemini's declarations in one tool, or each in its own. */
const BY_DECLARATION = /(?:\btools\[(\d+)\]\.)?function_?declarations\[(\d+)\]/gi;
const ABOUT_SCHEMA = /schema|parameters|declaration/i;
/** A fault in the conversation may name a tool too. */
const ABOUT_CALL =
  /\b(?:messages|contents|input)[.[]\d|tool_use\b|tool[ _]call|function[ _]call\b|response_format/i;

/** The tools whose definitions a provider's refusal points at. `before` tools of its own came first in the request. */
function refusedTools(detail: string, sent: readonly ToolDefinition[], before: number): ToolDefinition[] {
  if (ABOUT_SCHEMA.test(detail) && !ABOUT_CALL.test(detail)) {
    const named = sent.filter(({ name }) => naming(name).test(detail));
    if (named.length > 0) return named;
  }
  const indexes = [
    ...[...detail.matchAll(BY_DECLARATION)].map(([, tool = 0, index]) => Number(index) || Number(tool)),
    ...[...detail.matchAll(BY_INDEX)].map(([, index]) => Number(index) - before),
  ];
  return sent.filter((_, index) => indexes.includes(index));
}

/** Only beside a word such as "function", since a property or a keyword may have the name of a tool. */
function naming(name: string): RegExp {
  const quoted = `[\\\\'"\`]+${name}[\\\\'"\`]+`;
  const bare = `${name}(?= functionDeclaration|:)`;
  return new RegExp(
    `\\b(?:[Ff]unction|[Tt]ool|because)(?: name)?:? (?:${quoted}|${bare})|${quoted} (?:function|tool)`,
  );
}
