import { oneLine } from "../base/display-text.ts";
import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import type { Prompt } from "./adapter.ts";
import { withAlternatingRoles } from "./history.ts";
import { withCallsAsText } from "./json-tools.ts";
import { userMessage } from "./messages.ts";
import { ModelError } from "./model.ts";
import type { Api } from "./providers.ts";
import type { ServerFacts } from "./server-facts.ts";

/** A way to ask without something that a server may refuse. `Subject` is the neutral prompt, or an API's body. */
interface Workaround<Subject> {
  /** What is refused, and what is done about it: "The server refuses `what`, so `instead`." */
  readonly what: string;
  readonly instead: string;
  /** Matches a server's complaint that names it. */
  readonly named: RegExp;
  /** Undefined when the subject has nothing to change. Otherwise the value, where a server may refuse only some. */
  find(subject: Subject): string | undefined;
  apply(subject: Subject): Subject;
}

const STREAMING: Workaround<Prompt> = {
  what: "to stream this request",
  instead: "the reply comes whole. Set llm.stream to false to spare the first try",
  named: /^(?!.*stream[_ ]?options).*(?<![\w-])stream(ing|ed)?(?![\w-]|\s+error)/is,
  // Some refuse it only beside tools.
  find: ({ stream, tools }) => (stream ? String(tools.length > 0) : undefined),
  apply: (prompt) => ({ ...prompt, stream: false }),
};

const CALLS_WITHOUT_TOOLS: Workaround<Prompt> = {
  what: "earlier tool calls in a request with no tools",
  instead: "they are sent as text",
  named: /tool/i,
  find: ({ tools, turns }) =>
    present(tools.length === 0 && turns.some((turn) => turn.role === "assistant" && turn.results.length > 0)),
  apply: withCallsAsText,
};

const USER_AFTER_RESULT: Workaround<Prompt> = {
  what: "a user's message straight after a tool's result",
  instead: "a short reply is put between them",
  named: /must alternate|role .?user.? after role .?tool/i,
  find: (prompt) => present(withAlternatingRoles(prompt).turns.length > prompt.turns.length),
  apply: withAlternatingRoles,
};

const SYSTEM_TEXT: Workaround<Prompt> = {
  what: "a system message",
  instead: "its text goes before the first user message",
  named:
    /system (role|message|prompt|instruction)s? (is |are )?not (supported|enabled|allowed)|developer instruction is not enabled|does not support .?system/i,
  find: ({ system }) => present(system !== undefined),
  apply: ({ system = "", turns, ...prompt }) => ({
    ...prompt,
    system: undefined,
    turns: [userMessage(system), ...turns],
  }),
};

const FOR_PROMPTS: readonly Workaround<Prompt>[] = [
  STREAMING,
  USER_AFTER_RESULT,
  SYSTEM_TEXT,
  CALLS_WITHOUT_TOOLS,
];

/** llama-cpp-python enforces a schema, but only in this older form. */
const JSON_OBJECT: Workaround<JsonObject> = {
  what: "json_schema",
  instead: "the schema is sent as json_object",
  named: /json_object/,
  find: (body) => present(valuesAt(body, ["response_format", "json_schema"]).length > 0),
  apply: (body) => {
    const [schema = {}] = valuesAt(body, ["response_format", "json_schema", "schema"]);
    return { ...body, response_format: { type: "json_object", schema } };
  },
};

/** Servers differ on how a message that only calls tools should say that it has no text. */
function emptyContent(sent: "" | null, other: "" | null): Workaround<JsonObject> {
  return {
    what: `content: ${JSON.stringify(sent)}`,
    instead: `it is sent as ${JSON.stringify(other)}`,
    named: /\bcontent\b/i,
    find: (body) => present(valuesAt(body, ["messages", "content"]).includes(sent)),
    apply: (body) =>
      changed(body, ["messages", "content"], (content) => (content === sent ? other : content)),
  };
}

/**
 * In order of what is lost, since a complaint may name two fields that do not go together. A field that limits the
 * model, such as a cap on tokens or a list of domains, is never left out.
 */
const FOR_BODIES: Readonly<Record<Api, readonly Workaround<JsonObject>[]>> = {
  chat: [
    { ...optional("stream_options"), named: /stream[_ ]?options|include_usage/i },
    optional("cache_control"),
    renamed("max_tokens", "max_completion_tokens"),
    renamed("max_completion_tokens", "max_tokens"),
    ...["temperature", "top_p", "tool_choice"].map((name) => optional(name)),
    JSON_OBJECT,
    ...["reasoning_content", "reasoning_details", "reasoning"].map((name) => optional(`messages.${name}`)),
    optional("messages.extra_content", "messages.tool_calls.extra_content"),
    ...["reasoning_effort", "reasoning", "thinking"].map((name) => optional(name)),
    emptyContent(null, ""),
    emptyContent("", null),
  ],
  responses: [
    ...["temperature", "top_p", "tool_choice", "input.phase", "tools.strict"].map((name) => optional(name)),
    { ...optional("reasoning.summary"), named: /summar(y|ies)/i },
    { ...optional("include"), named: /\binclude\b|encrypted[_ ]content/i },
    ...["store", "reasoning"].map((name) => optional(name)),
  ],
  anthropic: [
    optional("system.cache_control", "tools.cache_control", "messages.content.cache_control"),
    ...["temperature", "top_p", "tool_choice", "thinking.display"].map((name) => optional(name)),
    { ...optional("output_config.effort"), named: /\beffort\b|output_config(?!\.format)/i },
    // A complaint about a thinking block in the history is another matter.
    { ...optional("thinking"), named: /^(?!.*(signature|block)).*\b(thinking|budget_tokens)\b/is },
  ],
  gemini: [
    ...["temperature", "topP", "toolConfig.functionCallingConfig"].map((name) => optional(`config.${name}`)),
    ...["includeThoughts", "thinkingLevel", "thinkingBudget"].map((name) =>
      optional(`config.thinkingConfig.${name}`),
    ),
    { ...optional("config.thinkingConfig"), named: /thinking|\bbudget\b/i },
  ],
};

/** A field that can be left out. Each path is dotted, and goes through every item of a list. */
function optional(path: string, ...otherPaths: string[]): Workaround<JsonObject> {
  const paths = [path, ...otherPaths].map((dotted) => dotted.split("."));
  const name = path.slice(path.lastIndexOf(".") + 1);
  const isInHistory = /^(messages|input|system|tools)\./.test(path);
  return {
    what: name,
    instead: "it is left out",
    named: namePattern(name),
    find(body) {
      const [value] = paths.flatMap((keys) => valuesAt(body, keys));
      return value === undefined ? undefined : isInHistory ? "" : JSON.stringify(value);
    },
    apply: (body) => paths.reduce((rest, keys) => changed(rest, keys, () => undefined), body),
  };
}

function renamed(name: string, otherName: string): Workaround<JsonObject> {
  return {
    what: name,
    instead: `it is sent as ${otherName}`,
    // A server that finds the cap too high might ignore it under the other name.
    named: new RegExp(
      `^(?!.*(too (large|big|high)|at most|less than|exceed|range|maximum)).*${namePattern(name).source}`,
      "is",
    ),
    find: (body) => present(body[name] !== undefined),
    apply: ({ [name]: value = null, ...body }) => ({ ...body, [otherName]: value }),
  };
}

/** Servers write `top_p` as `topP` or "top p" too. */
function namePattern(name: string): RegExp {
  return new RegExp(`(?<![a-z_])${name.split(/_|(?=[A-Z])/).join("[_ ]?")}(?![a-z_])`, "i");
}

function present(isThere: boolean): string | undefined {
  return isThere ? "" : undefined;
}

function valuesAt(value: Json | undefined, [key, ...rest]: readonly string[]): Json[] {
  if (key === undefined) return value === undefined ? [] : [value];
  if (Array.isArray(value)) return value.flatMap((item) => valuesAt(item, [key, ...rest]));
  return isJsonObject(value) ? valuesAt(value[key], rest) : [];
}

/** A copy in which `change` has replaced or removed each value at the path. An object that this empties goes too. */
function changed(
  object: JsonObject,
  [key = "", ...rest]: readonly string[],
  change: (value: Json) => Json | undefined,
): JsonObject {
  const { [key]: value, ...others } = object;
  if (value === undefined) return object;
  const within = (item: Json): Json => (isJsonObject(item) ? changed(item, rest, change) : item);
  const next = rest.length === 0 ? change(value) : Array.isArray(value) ? value.map(within) : within(value);
  const isEmptied = isJsonObject(next) && Object.values(next).every((item) => item === undefined);
  return next === undefined || isEmptied ? others : { ...object, [key]: next };
}

/** A server that is failing can mention a field too, so a 500 has to read like a refusal. */
const REFUSING =
  /support|unknown|unrecogni[sz]ed|unexpected (keyword|field|param|arg)|extra|not (permitted|allowed|accepted|implemented)|invalid|validation|must|should|cannot|can't|refus|reject|\w_\w/i;

interface Candidate {
  readonly key: string;
  readonly workaround: Pick<Workaround<never>, "what" | "instead" | "named">;
}

/** Whether the server may have refused a part of the request, as opposed to failing. */
export function isRefusal(error: unknown): error is ModelError {
  if (!(error instanceof ModelError)) return false;
  if (error.kind === "invalid_request") return [400, 422, undefined].includes(error.status);
  return error.kind === "transient" && error.status === 500 && REFUSING.test(error.complaint);
}

/**
 * The workarounds for one request: those that the server is known to need, and those that its refusals call for.
 * A new one is remembered only once a request has succeeded with it.
 */
export class RequestWorkarounds {
  readonly #api: Api;
  readonly #known: Set<string>;
  readonly #tried = new Map<string, string>();
  #sent: { prompt?: Prompt; body?: JsonObject } = {};

  constructor(api: Api, { refused }: ServerFacts) {
    this.#api = api;
    this.#known = refused;
  }

  prompt(prompt: Prompt): Prompt {
    const sent = this.#applied(FOR_PROMPTS, prompt);
    this.#sent = { prompt: sent };
    return sent;
  }

  body(body: JsonObject): JsonObject {
    this.#sent.body = this.#applied(FOR_BODIES[this.#api], body);
    return this.#sent.body;
  }

  /** Whether the error names something that the last request could do without. */
  canAvoid(error: unknown): boolean {
    return this.#next(error) !== undefined;
  }

  /** From now on the request does without what the error names, if it can. `said` is the server's words, masked. */
  avoid(error: ModelError, said: string): boolean {
    const next = this.#next(error);
    if (!next) return false;
    const { what, instead } = next.workaround;
    this.#tried.set(next.key, `The server refuses ${what}, so ${instead}. It said: ${oneLine(said, 200)}`);
    return true;
  }

  /** To call once a request has succeeded. Gives what to tell the user, unless another request already has. */
  remember(): string[] {
    const fresh = [...this.#tried].filter(([key]) => !this.#known.has(key));
    for (const [key] of fresh) this.#known.add(key);
    return fresh.map(([, notice]) => notice);
  }

  #applied<Subject>(workarounds: readonly Workaround<Subject>[], subject: Subject): Subject {
    if (this.#known.size + this.#tried.size === 0) return subject;
    return workarounds.reduce((current, workaround) => {
      const key = keyOf(workaround, current);
      return key !== undefined && (this.#known.has(key) || this.#tried.has(key))
        ? workaround.apply(current)
        : current;
    }, subject);
  }

  #next(error: unknown): Candidate | undefined {
    const { prompt, body } = this.#sent;
    if (!isRefusal(error) || !prompt || !body) return undefined;
    // "Streaming with tool_choice is not supported" names both, and a stream is the smaller loss.
    const all = [
      ...candidates([STREAMING], prompt),
      ...candidates(FOR_BODIES[this.#api], body),
      ...candidates(FOR_PROMPTS, prompt),
    ];
    return all.find(({ key, workaround }) => !this.#tried.has(key) && workaround.named.test(error.complaint));
  }
}

function candidates<Subject>(workarounds: readonly Workaround<Subject>[], subject: Subject): Candidate[] {
  return workarounds.flatMap((workaround) => {
    const key = keyOf(workaround, subject);
    return key === undefined ? [] : [{ key, workaround }];
  });
}

function keyOf<Subject>({ what, find }: Workaround<Subject>, subject: Subject): string | undefined {
  const value = find(subject);
  return value === undefined ? undefined : `${what}=${value}`;
}
