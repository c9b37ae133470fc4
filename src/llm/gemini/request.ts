import type {
  Content,
  FunctionCallingConfigMode,
  GenerateContentConfig,
  GenerateContentParameters,
  Part,
} from "@google/genai";
import { nativeText, type Prompt, type Target } from "../adapter.ts";
import type { CallResult, Turn } from "../history.ts";
import { type AssistantPart, searchOf } from "../messages.ts";
import type { ToolDefinition } from "../model.ts";
import { ModelError } from "../model-error.ts";
import { TOOL_FORMATS } from "../tool-formats.ts";

/** Gemini 3 refuses a tool turn whose first call is unsigned, as another model's is, unless it carries this. */
const STAND_IN_SIGNATURE = "skip_thought_signature_validator";

const FORCED = "ANY" as FunctionCallingConfigMode;

export function geminiRequest(
  target: Target,
  { system, turns, tools, output, mustCall }: Prompt,
  options: GenerateContentConfig,
): GenerateContentParameters {
  const offered = toolConfig(tools, target);
  const keepsSearches = offered.toolConfig !== undefined;
  return {
    model: target.settings.model,
    contents: turns.flatMap((turn) => turnContents(turn, keepsSearches)),
    config: {
      ...options,
      systemInstruction: system,
      ...offered,
      ...(mustCall && { toolConfig: { ...offered.toolConfig, functionCallingConfig: { mode: FORCED } } }),
      // A forced call is refused beside a schema, and could not be the answer anyway.
      ...(output && !mustCall && { responseMimeType: "application/json", responseJsonSchema: output.schema }),
    },
  };
}

function toolConfig(tools: readonly ToolDefinition[], { settings, rules }: Target): GenerateContentConfig {
  const functions = { functionDeclarations: tools.map(TOOL_FORMATS.gemini) };
  const search = { googleSearch: {} };
  if (!settings.webSearch) return tools.length > 0 ? { tools: [functions] } : {};
  if (tools.length === 0) return { tools: [search] };
  if (!rules.search_with_tools) {
    throw new ModelError(
      "invalid_request",
      "It cannot combine tools and web search. Use Gemini 3 or later on provider gemini, or search in a step that has no tools.",
    );
  }
  // The two are refused together unless the searches are part of the conversation.
  return { tools: [functions, search], toolConfig: { includeServerSideToolInvocations: true } };
}

function turnContents(turn: Turn, keepsSearches: boolean): Content[] {
  if (turn.role === "user") return [{ role: "user", parts: [{ text: turn.text }] }];
  const parts = turn.parts.filter((part) => keepsSearches || !searchOf(part)).map(modelPart);
  if (parts.length === 0) return [];
  const firstCall = parts.find((part) => part.functionCall);
  if (firstCall === undefined) return [{ role: "model", parts }];
  firstCall.thoughtSignature ??= STAND_IN_SIGNATURE;
  return [
    { role: "model", parts },
    { role: "user", parts: turn.results.map(resultPart) },
  ];
}

function modelPart(part: AssistantPart): Part {
  const search = searchOf(part);
  if (search) return search;
  const thoughtSignature = nativeText(part, "signature");
  if (part.type === "text") return { text: part.text, thoughtSignature };
  if (part.type === "thinking") return { text: part.text, thought: true, thoughtSignature };
  // Only an id that the server gave goes back. Without one, calls and results pair up by order.
  return {
    functionCall: { id: nativeText(part, "id"), name: part.name, args: JSON.parse(part.arguments) },
    thoughtSignature,
  };
}

function resultPart({ call, text, isError }: CallResult): Part {
  const response = isError ? { error: text } : { output: text };
  return { functionResponse: { id: nativeText(call, "id"), name: call.name, response } };
}
