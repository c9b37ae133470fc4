import type OpenAI from "openai";
import { nativeText, type Prompt, type Target } from "../adapter.ts";
import type { Turn } from "../history.ts";
import type { AssistantPart } from "../messages.ts";
import type { WebSearch } from "../model.ts";
import { acceptedEffort, samplingOf } from "../model-rules.ts";
import { isThinking } from "../thinking.ts";
import { TOOL_FORMATS } from "../tool-formats.ts";
import { searchFields } from "../web-search.ts";

type Item = OpenAI.Responses.ResponseInputItem;

export function responsesRequest(
  { system, turns, tools, output, mustCall }: Prompt,
  { settings, rules }: Target,
): OpenAI.Responses.ResponseCreateParamsNonStreaming {
  const { temperature, topP } = samplingOf(settings, rules);
  // Levels vary by model, so the server is the judge of the name.
  const effort = acceptedEffort(settings, rules) as OpenAI.ReasoningEffort | undefined;
  const { webSearch } = settings;
  const offered = [
    ...tools.map(TOOL_FORMATS["openai-responses"]),
    ...(webSearch ? [searchTool(webSearch)] : []),
  ];
  return {
    model: settings.model,
    instructions: system,
    input: turns.flatMap(turnItems),
    temperature,
    top_p: topP,
    max_output_tokens: settings.maxTokens,
    store: false,
    ...(rules.encrypted_reasoning && { include: ["reasoning.encrypted_content"] }),
    ...(effort && { reasoning: isThinking(settings) ? { effort, summary: "auto" } : { effort } }),
    ...(offered.length > 0 && { tools: offered }),
    ...(mustCall && rules.forced_call && { tool_choice: "required" }),
    // This limit counts only the server's own tools.
    ...(webSearch?.maxUses && { max_tool_calls: webSearch.maxUses }),
    ...(output && {
      text: { format: { type: "json_schema", name: "answer", schema: output.schema, strict: output.strict } },
    }),
  };
}

function searchTool(search: WebSearch): OpenAI.Responses.WebSearchTool {
  const { allowed_domains, blocked_domains, user_location } = searchFields(search);
  // The API takes `blocked_domains`, though the SDK's types lack it.
  const filters = { allowed_domains, blocked_domains };
  return { type: "web_search", user_location, filters: (allowed_domains || blocked_domains) && filters };
}

function turnItems(turn: Turn): Item[] {
  if (turn.role === "user") return [{ role: "user", content: turn.text }];
  return [
    ...turn.parts.flatMap(partItems),
    ...turn.results.map(
      ({ call, text }): Item => ({ type: "function_call_output", call_id: call.id, output: text }),
    ),
  ];
}

/** Items go back without their ids: nothing is stored under them, and an id ties reasoning to the next item. */
function partItems(part: AssistantPart): Item[] {
  if (part.type === "tool_call") {
    return [{ type: "function_call", call_id: part.id, name: part.name, arguments: part.arguments }];
  }
  if (part.type === "text") {
    const phase = nativeText(part, "phase") as OpenAI.Responses.EasyInputMessage["phase"];
    return [{ role: "assistant", content: part.text, phase }];
  }
  const encrypted = nativeText(part, "encrypted_content");
  if (encrypted === undefined) return [];
  const reasoning: Omit<OpenAI.Responses.ResponseReasoningItem, "id"> = {
    type: "reasoning",
    summary: part.text ? [{ type: "summary_text", text: part.text }] : [],
    encrypted_content: encrypted,
  };
  return [reasoning as Item];
}
