import { UserError } from "../base/user-error.ts";
import type { ModelSettings } from "./model.ts";

const BUDGET_BY_EFFORT: ReadonlyMap<string, number> = new Map([
  ["none", 0],
  ["minimal", 1024],
  ["low", 2048],
  ["medium", 8192],
  ["high", 16_000],
  ["xhigh", 24_576],
  ["max", 24_576],
]);

/** The effort to ask for, or undefined to leave thinking to the model's default. */
export function effortOf({ thinking }: ModelSettings): string | undefined {
  return thinking?.enabled ? thinking.effort?.toLowerCase() || "medium" : undefined;
}

export function isThinking(settings: ModelSettings): boolean {
  const effort = effortOf(settings);
  return effort !== undefined && effort !== "none";
}

/** For the models that size thinking in tokens. */
export function budgetForEffort(effort: string): number {
  const budget = BUDGET_BY_EFFORT.get(effort);
  if (budget !== undefined) return budget;
  const known = [...BUDGET_BY_EFFORT.keys()].join(", ");
  throw new UserError(
    `llm.thinking.effort cannot be "${effort}". Use one of ${known}, or set budget_tokens.`,
  );
}
