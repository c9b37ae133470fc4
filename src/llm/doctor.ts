import { oneLine } from "../base/display-text.ts";
import { isJsonObject, type JsonObject, tryParseJson } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import { callsOf, type Message, textOf, textParts, userMessage } from "./messages.ts";
import type { Model, ModelRequest, Reply, ToolDefinition } from "./model.ts";
import { ModelError } from "./model.ts";
import { unfenced } from "./structured-output.ts";
import { toolCalledIn } from "./written-call.ts";

export interface Check {
  readonly name: string;
  readonly ok: boolean;
  /** What went wrong and which setting mends it, or what is worth knowing of a check that passed. */
  readonly advice: string | null;
}

export interface Diagnosis {
  readonly checks: readonly Check[];
  /** With the settings as they are, or with those that the advice names. */
  readonly canCallTools: boolean;
}

/** Opens the user's model with these keys of `llm` changed. */
export type ModelOpener = (change: JsonObject) => Promise<Model>;

const REQUEST_SEC = 120;
/** Below this, the definitions of a few tools and one result fill the context. */
const SMALL_CONTEXT = 8192;
const GREETING: Message[] = [userMessage("Say hello in one word.")];
const TOOL: ToolDefinition = {
  name: "get_temperature",
  description: "Gives the temperature in a city now.",
  parameters: {
    type: "object",
    properties: { city: { type: "string", maxLength: 40 } },
    required: ["city"],
    additionalProperties: false,
  },
};
const QUESTION: Message = userMessage("What is the temperature in Paris now? Use the tool.");
/** No model would guess it. */
const DEGREES = "47";
const CAPITAL_SCHEMA: JsonObject = {
  type: "object",
  properties: { capital: { type: "string", maxLength: 40 } },
  required: ["capital"],
  additionalProperties: false,
};
/** What to try when tool calls do not work, the smallest change first. */
const TOOL_CHANGES: readonly JsonObject[] = [
  { stream: false },
  { tool_choice: "required" },
  { tool_mode: "json" },
  { tool_mode: "json", tool_choice: "required" },
];

interface ToolTrial {
  readonly change: JsonObject;
  /** Why no call was made. */
  readonly callFault?: string;
  /** Why the call's result did not lead to an answer that used it. */
  readonly resultFault?: string;
  /** The server took the result and the model went on, however poorly. */
  readonly tookResult: boolean;
}

/** Tries a model on what an agent needs. Advice names a setting only after that has been seen to work. */
export async function diagnose(open: ModelOpener, report: (check: Check) => void): Promise<Diagnosis> {
  const checks: Check[] = [];
  const notices = new Set<string>();
  const add = (name: string, fault: string | undefined, note?: string): void => {
    const advice = [fault, ...notices, note].filter(Boolean).join(" ") || null;
    notices.clear();
    checks.push({ name, ok: fault === undefined, advice });
    report({ name, ok: fault === undefined, advice });
  };
  const ask: Ask = async (change, request) => askOnce(await open(change), request, notices);

  const plain = await ask({ stream: false }, { messages: GREETING });
  add("reply", textFault(plain));
  const isUnreachable = plain instanceof ModelError && ["auth", "quota", "transient"].includes(plain.kind);
  const streamed = isUnreachable ? plain : await ask({ stream: true }, { messages: GREETING });
  if (plain instanceof Error && streamed instanceof Error) {
    for (const name of ["stream", "tool call", "tool result", "structured answer", "usage"])
      add(name, "Not tried, since the model gives no reply.");
    return { checks, canCallTools: false };
  }
  const streamFault = textFault(streamed);
  const base: JsonObject = streamFault && !textFault(plain) ? { stream: false } : {};
  add("stream", streamFault && `${streamFault}${"stream" in base ? " Set stream: false." : ""}`);

  const trials = await tryTools(ask, base);
  const [first] = trials;
  // A change is advised only if it did better. Of those that merely got a result taken, the last is the surest.
  const best =
    trials.find((trial) => !trial.callFault && !trial.resultFault) ??
    (first.tookResult ? first : trials.findLast((trial) => trial.tookResult));
  const remedy = best && best !== first ? `Set ${spelled(best.change)}, which worked.` : "Use another model.";
  add("tool call", first.callFault && `${first.callFault} ${remedy}`);
  const resultFault = first.callFault ? "There was no call to answer." : first.resultFault;
  const weakness = best?.resultFault && best !== first ? " The model then made poor use of the result." : "";
  add("tool result", resultFault && `${resultFault} ${remedy}${weakness}`);

  const question: Message = userMessage("What is the capital of France?");
  add(
    "structured answer",
    schemaFault(await ask(base, { messages: [question], outputSchema: CAPITAL_SCHEMA })),
  );
  add("usage", usageFault(plain, streamed), await contextNote(await open({})));
  return { checks, canCallTools: best !== undefined };
}

type Ask = (change: JsonObject, request: Partial<ModelRequest>) => Promise<Reply | UserError>;

async function askOnce(
  model: Model,
  request: Partial<ModelRequest>,
  notices: Set<string>,
): Promise<Reply | UserError> {
  const signal = AbortSignal.timeout(REQUEST_SEC * 1000);
  try {
    for await (const event of model.stream({ messages: [], tools: [], signal, ...request })) {
      if (event.type === "reply") return event.reply;
      if (event.type === "notice") notices.add(sentence(event.text));
    }
    throw new Error(`${model.provider} ended its stream without a reply.`);
  } catch (error) {
    if (signal.aborted) return new ModelError("transient", `No reply came within ${REQUEST_SEC} s.`);
    if (error instanceof UserError) return error;
    throw error;
  }
}

/** The settings as they are, and then each change until one works. */
async function tryTools(ask: Ask, base: JsonObject): Promise<[ToolTrial, ...ToolTrial[]]> {
  const trials: [ToolTrial, ...ToolTrial[]] = [await tryTool(ask, base)];
  for (const change of TOOL_CHANGES) {
    if (trials.some(({ callFault, resultFault }) => !callFault && !resultFault)) break;
    if (!("stream" in change && "stream" in base)) trials.push(await tryTool(ask, { ...base, ...change }));
  }
  return trials;
}

async function tryTool(ask: Ask, change: JsonObject): Promise<ToolTrial> {
  const failed = (callFault: string): ToolTrial => ({ change, callFault, tookResult: false });
  const reply = await ask(change, { messages: [QUESTION], tools: [TOOL] });
  if (reply instanceof Error) return failed(sentence(reply.message));
  const calls = callsOf(reply.message);
  if (calls.length === 0) {
    const isWritten = toolCalledIn(textOf(reply.message), [TOOL]) !== undefined;
    return failed(
      isWritten ? "The model wrote its call as text." : "The model answered without calling the tool.",
    );
  }
  const bad = calls.find((call) => call.name !== TOOL.name || !hasText(call.arguments, "city"));
  if (bad) return failed(`The model's call was not valid: ${oneLine(`${bad.name} ${bad.arguments}`, 100)}.`);

  const text = `It is ${DEGREES} degrees in Paris.`;
  const results = calls.map(
    ({ id, name }): Message => ({
      role: "tool",
      callId: id,
      tool: name,
      parts: textParts(text),
      isError: false,
    }),
  );
  const answer = await ask(change, {
    messages: [QUESTION, reply.message, ...results],
    tools: [TOOL],
    hasCalled: true,
  });
  if (answer instanceof Error) return { change, resultFault: sentence(answer.message), tookResult: false };
  const isUsed = callsOf(answer.message).length === 0 && textOf(answer.message).includes(DEGREES);
  return {
    change,
    tookResult: true,
    ...(!isUsed && { resultFault: "The model's answer did not use the tool's result." }),
  };
}

function textFault(reply: Reply | UserError): string | undefined {
  if (reply instanceof Error) return sentence(reply.message);
  if (textOf(reply.message).trim() !== "") return undefined;
  return reply.stopReason === "max_tokens"
    ? "The model used up its tokens before it answered. Raise max_tokens, or set thinking: {effort: none}."
    : "The reply was empty. Check the server's chat template, or use another model.";
}

function schemaFault(reply: Reply | UserError): string | undefined {
  if (reply instanceof Error) return sentence(reply.message);
  const text = textOf(reply.message);
  if (hasText(unfenced(text), "capital")) return undefined;
  return `The answer did not fit the schema: ${JSON.stringify(oneLine(text, 100))}. A step asks for two repairs. For output_schema, prefer a server that enforces a schema, or a stronger model.`;
}

function usageFault(...replies: readonly (Reply | UserError)[]): string | undefined {
  const [plain, streamed] = replies.map((reply) => !(reply instanceof Error) && reply.usage.estimated);
  if (plain) return "The server counts no tokens, so usage and budgets are estimates.";
  return streamed
    ? "The server counts no tokens in a stream, so usage and budgets are estimates. For exact ones set stream: false."
    : undefined;
}

async function contextNote(model: Model): Promise<string | undefined> {
  const size = model.contextWindow ?? (await model.askContextWindow?.());
  if (size === undefined)
    return "The context size is not known. Set context_window, so that old turns are compacted in time.";
  return size < SMALL_CONTEXT
    ? `The context holds only ${size} tokens. Start the server with a larger one.`
    : undefined;
}

function hasText(json: string, key: string): boolean {
  const value = tryParseJson(json);
  return isJsonObject(value) && typeof value[key] === "string";
}

function spelled(change: JsonObject): string {
  return Object.entries(change)
    .map(([key, value]) => `${key}: ${value}`)
    .join(" and ");
}

function sentence(text: string): string {
  return /[.!?]$/.test(text) ? text : `${text}.`;
}
