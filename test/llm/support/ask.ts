import { createModel } from "../../../src/llm/create-model.ts";
import {
  type AssistantMessage,
  callsOf,
  type Message,
  textParts,
  type UserMessage,
} from "../../../src/llm/messages.ts";
import type {
  Model,
  ModelEvent,
  ModelRequest,
  ModelSettings,
  Reply,
  ToolDefinition,
} from "../../../src/llm/model.ts";
import { ModelError } from "../../../src/llm/model.ts";
import { PROVIDER_KEY_VARIABLES } from "../../../src/llm/providers.ts";

export const ANTHROPIC: ModelSettings = { provider: "anthropic", model: "claude-haiku-4-5" };
export const CHAT: ModelSettings = { provider: "openai", model: "gpt-4o", api: "chat" };
export const RESPONSES: ModelSettings = { provider: "openai", model: "gpt-5-mini", api: "responses" };
export const GEMINI: ModelSettings = { provider: "gemini", model: "gemini-2.5-flash" };
export const LOCAL: ModelSettings = { provider: "local", model: "qwen3", baseUrl: "http://models.test" };
export const OPENROUTER: ModelSettings = { provider: "openrouter", model: "anthropic/claude-haiku-4.5" };

export const EVERY_API = Object.entries({
  anthropic: ANTHROPIC,
  chat: CHAT,
  responses: RESPONSES,
  gemini: GEMINI,
});
export const EVERY_MODE = EVERY_API.flatMap(([api, settings]): [string, ModelSettings][] => [
  [`${api}, streamed`, settings],
  [`${api}, plain`, { ...settings, stream: false }],
]);

export const KEYS = Object.fromEntries(PROVIDER_KEY_VARIABLES.map((name) => [name, `key-in-${name}`]));
export const QUESTION: UserMessage = { role: "user", parts: textParts("What is 2 + 3?") };
export const ADD: ToolDefinition = {
  name: "add",
  description: "Adds numbers",
  parameters: {
    type: "object",
    properties: { a: { type: "integer" }, b: { type: "integer" } },
    required: ["a"],
  },
};
export const QUICK_RETRY = { "retry-after-ms": "0" };

export interface Asking extends Partial<ModelRequest> {
  readonly variables?: Readonly<Record<string, string | undefined>>;
  readonly folder?: string;
}

export function modelOf(settings: ModelSettings): Promise<Model> {
  return createModel(settings, { variable: (name) => KEYS[name], folder: "." });
}

export async function* eventsOf(settings: ModelSettings, asking: Asking = {}): AsyncGenerator<ModelEvent> {
  const { variables = KEYS, folder = ".", ...request } = asking;
  const model = await createModel(settings, { variable: (name) => variables[name], folder });
  yield* model.stream({ messages: [QUESTION], tools: [], signal: new AbortController().signal, ...request });
}

export async function ask(
  settings: ModelSettings,
  asking?: Asking,
): Promise<Reply & { events: ModelEvent[] }> {
  const events: ModelEvent[] = [];
  for await (const event of eventsOf(settings, asking)) events.push(event);
  const last = events.pop();
  if (last?.type !== "reply") throw new Error("The stream did not end with a reply.");
  // Through JSON, as the journal would store it.
  return { ...JSON.parse(JSON.stringify(last.reply)), events };
}

export async function failureOf(settings: ModelSettings, asking?: Asking): Promise<ModelError> {
  const outcome = await ask(settings, asking).catch((error: unknown) => error);
  if (outcome instanceof ModelError) return outcome;
  throw new Error("Expected a ModelError.", { cause: outcome });
}

/** Stops at the announcement, so that no test waits. */
export async function firstRetry(settings: ModelSettings): Promise<Extract<ModelEvent, { type: "retry" }>> {
  for await (const event of eventsOf(settings)) if (event.type === "retry") return event;
  throw new Error("Expected a retry.");
}

/** The conversation after `message`, with "result N" for its Nth call. */
export function answered(message: AssistantMessage, isError = false): Message[] {
  const results = callsOf(message).map(
    ({ id, name }, index): Message => ({
      role: "tool",
      callId: id,
      tool: name,
      parts: textParts(`result ${index + 1}`),
      isError,
    }),
  );
  return [QUESTION, message, ...results];
}

export function streamed(events: readonly ModelEvent[], type: "text" | "thinking"): string {
  return events.map((event) => (event.type === type ? event.delta : "")).join("");
}

export function namesAndArguments(message: AssistantMessage): string[] {
  return callsOf(message).map((call) => `${call.name} ${call.arguments}`);
}
