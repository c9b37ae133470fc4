import type OpenAI from "openai";
import type { JsonObject } from "../../base/json.ts";
import type { Prompt, Target } from "../adapter.ts";
import type { WebSearch } from "../model.ts";
import { ModelError } from "../model-error.ts";
import { acceptedEffort, samplingOf } from "../model-rules.ts";
import { isThinking } from "../thinking.ts";
import { chatTool } from "../tool-formats.ts";
import { searchFields } from "../web-search.ts";

type Options = Omit<OpenAI.ChatCompletionCreateParamsNonStreaming, "messages">;

export function chatOptions(target: Target, { tools, output, mustCall }: Prompt): Options {
  const { settings, rules } = target;
  const { temperature, topP } = samplingOf(settings, rules);
  const offered = [
    ...tools.map(chatTool),
    ...(settings.webSearch ? [openRouterSearch(settings.webSearch)] : []),
  ];
  return {
    model: settings.model,
    temperature,
    top_p: topP,
    [rules.max_completion_tokens ? "max_completion_tokens" : "max_tokens"]: settings.maxTokens,
    ...(offered.length > 0 && { tools: offered }),
    ...(tools.length > 0 && { tool_choice: toolChoice(target, mustCall) }),
    ...(output && {
      response_format: {
        type: "json_schema",
        json_schema: { name: "answer", schema: output.schema, strict: output.strict },
      },
    }),
    ...(rules.cache && { cache_control: { type: "ephemeral" } }),
    ...reasoningOptions(target, tools.length > 0),
  };
}

function toolChoice({ settings, rules }: Target, mustCall: boolean): "auto" | "required" | undefined {
  if (mustCall && rules.forced_call) return "required";
  // It is the default, but llama-cpp-python drops the tools unless it is sent.
  return rules.self_hosted || settings.toolChoice ? "auto" : undefined;
}

function openRouterSearch(search: WebSearch): OpenAI.ChatCompletionTool {
  const { blocked_domains: excluded_domains, ...fields } = searchFields(search);
  // Some vendors' own engines ignore a domain list without a word. Exa honours both lists.
  const engine = excluded_domains || fields.allowed_domains ? "exa" : undefined;
  const tool: unknown = {
    type: "openrouter:web_search",
    parameters: { ...fields, excluded_domains, engine },
  };
  return tool as OpenAI.ChatCompletionTool;
}

function reasoningOptions({ settings, endpoint, rules }: Target, hasTools: boolean): JsonObject {
  // A model that cannot stop reasoning takes tools here only where a gateway translates, so the server is the judge.
  if (hasTools && !rules.tools_with_reasoning && rules.thinking_off) {
    // Some of these models reason by default, so saying nothing is refused too.
    if (!isThinking(settings)) return { reasoning_effort: "none" };
    throw new ModelError(
      "invalid_request",
      "It cannot combine tools and thinking on Chat Completions. Set llm.api to responses, or turn thinking off.",
    );
  }
  const effort = acceptedEffort(settings, rules);
  if (effort === undefined) return {};
  const budget = settings.thinking?.budgetTokens;
  switch (endpoint.provider) {
    case "openrouter":
      return { reasoning: budget === undefined ? { effort } : { max_tokens: budget } };
    case "zai":
      return { thinking: { type: isThinking(settings) ? "enabled" : "disabled" } };
    default:
      return { reasoning_effort: effort };
  }
}
