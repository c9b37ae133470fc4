import type Anthropic from "@anthropic-ai/sdk";
import { UserError } from "../../base/user-error.ts";
import type { Target } from "../adapter.ts";
import type { ModelSettings } from "../model.ts";
import { acceptedEffort, samplingOf } from "../model-rules.ts";
import { budgetForEffort, effortOf, isThinking } from "../thinking.ts";

type Limits = Pick<Anthropic.MessageCreateParams, "max_tokens" | "thinking" | "output_config">;

/** The SDK's types no longer list the sampling options, which servers that imitate the API still take. */
type Options = Limits & { model: string; temperature?: number; top_p?: number };

const DEFAULT_ANSWER_TOKENS = 16_000;
const CLAUDE_3_ANSWER_TOKENS = 4096;
const SMALLEST_BUDGET = 1024;

export function generationOptions(target: Target): Options {
  const { temperature, topP } = samplingOf(target.settings, target.rules);
  // Since Claude 4.1 the two are refused together.
  const sampling = temperature === undefined ? { top_p: topP } : { temperature };
  return { model: target.settings.model, ...sampling, ...limits(target) };
}

function limits({ settings, rules }: Target): Limits {
  const answerTokens = settings.model.includes("claude-3") ? CLAUDE_3_ANSWER_TOKENS : DEFAULT_ANSWER_TOKENS;
  const effort = acceptedEffort(settings, rules);
  const max_tokens = settings.maxTokens ?? answerTokens;
  if (effort === undefined) return { max_tokens };
  if (effort === "none") return { max_tokens, thinking: { type: "disabled" } };
  if (!isThinking(settings) && rules.thinking_between_tools)
    return { max_tokens, thinking: { type: "between_tools" } };
  if (rules.thinking_budget) {
    const budget = thinkingBudget(settings, effortOf(settings) ?? effort);
    return {
      max_tokens: settings.maxTokens ?? answerTokens + budget,
      thinking: { type: "enabled", budget_tokens: budget },
    };
  }
  // Levels vary by model, so the server is the judge of the name.
  const level = effort as Anthropic.OutputConfig["effort"];
  return {
    max_tokens: settings.maxTokens ?? 2 * answerTokens,
    thinking: { type: "adaptive", display: "summarized" },
    ...(settings.thinking?.effort && { output_config: { effort: level } }),
  };
}

function thinkingBudget(
  { thinking, maxTokens = Number.POSITIVE_INFINITY }: ModelSettings,
  effort: string,
): number {
  const budget =
    thinking?.budgetTokens ??
    Math.max(SMALLEST_BUDGET, Math.min(budgetForEffort(effort), Math.floor(maxTokens / 2)));
  if (budget < SMALLEST_BUDGET) {
    throw new UserError(`llm.thinking.budget_tokens must be at least ${SMALLEST_BUDGET} for this model.`);
  }
  if (budget >= maxTokens) {
    throw new UserError(
      `Thinking counts towards llm.max_tokens, so raise that above the budget of ${budget} tokens.`,
    );
  }
  return budget;
}
