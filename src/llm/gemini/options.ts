import type { GenerateContentConfig, ThinkingConfig, ThinkingLevel } from "@google/genai";
import type { Target } from "../adapter.ts";
import { acceptedEffort, samplingOf } from "../model-rules.ts";
import { budgetForEffort, isThinking } from "../thinking.ts";

const SMALLEST_BUDGET = 128;

export function generationOptions(target: Target): GenerateContentConfig {
  return {
    ...samplingOf(target.settings, target.rules),
    maxOutputTokens: target.settings.maxTokens,
    thinkingConfig: thinkingConfig(target),
    // Otherwise the SDK makes further requests by itself, past retries and limits.
    automaticContinuation: false,
  };
}

function thinkingConfig({ settings, rules }: Target): ThinkingConfig | undefined {
  const effort = acceptedEffort(settings, rules);
  if (effort === undefined) return undefined;
  if (effort === "none") return { thinkingBudget: 0 };
  if (!isThinking(settings))
    return rules.thinking_budget ? { thinkingBudget: SMALLEST_BUDGET } : { thinkingLevel: levelOf(effort) };
  const budget = settings.thinking?.budgetTokens;
  if (rules.thinking_budget || (budget !== undefined && rules.budget_with_levels))
    return { includeThoughts: true, thinkingBudget: budget ?? budgetForEffort(effort) };
  if (settings.thinking?.effort) return { includeThoughts: true, thinkingLevel: levelOf(effort) };
  // Not every model has a medium level, so none is sent unless one was written.
  if (budget === undefined) return { includeThoughts: true };
  return {
    includeThoughts: true,
    thinkingLevel: levelOf(budget < budgetForEffort("medium") ? "low" : "high"),
  };
}

function levelOf(effort: string): ThinkingLevel {
  return (["xhigh", "max"].includes(effort) ? "high" : effort).toUpperCase() as ThinkingLevel;
}
