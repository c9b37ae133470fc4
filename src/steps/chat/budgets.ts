import { Budget } from "../../conversation/budget.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { Options } from "../options.ts";

/** The budgets that a chat step spends from: those of the conversations above it, and its own. */
export function budgetsOf(llm: Options, { step, conversation }: StepContext): Budget[] {
  if (!llm.has("budget")) return [...conversation.budgets];
  const budget = llm.block("budget");
  const limits = { tokens: budget.number("tokens"), costUsd: budget.number("cost_usd") };
  const own = new Budget(`step "${step.name}"`, limits, conversation.spent(), conversation.id);
  return [...conversation.budgets, own];
}
