import stringWidth from "string-width";
import type { ChatView } from "../../../author/session.ts";
import { costText } from "../../../base/number-text.ts";
import { SCRIPTED_PROVIDER } from "../../../llm/providers.ts";
import { compactCount } from "../../format.ts";
import { fit, fitPlain, type Look } from "./text.ts";

const NEARLY_FULL = 0.8;

/** The model, tokens, cost and context use, and a hint on the right. A narrow screen loses the least useful first. */
export function drawFooter(
  { model, usage, context }: ChatView,
  hint: string,
  { style, width }: Look,
): string {
  const share = context.window ? context.tokens / context.window : 0;
  const isUsed = usage.inputTokens + usage.outputTokens > 0;
  const scripted = model?.provider === SCRIPTED_PROVIDER ? " (scripted)" : "";
  const name = fitPlain(model?.model ?? "no model", 28) + scripted;
  const tokens = isUsed
    ? `${usage.estimated ? "~" : ""}↑${compactCount(usage.inputTokens)} ↓${compactCount(usage.outputTokens)}`
    : "";
  const cost = costText(usage, { decimals: (usage.costUsd ?? 0) < 1 ? 3 : 2 }) ?? "";
  const size = context.window ? `${Math.ceil(100 * share)}%` : compactCount(context.tokens);
  const used = context.tokens > 0 ? `context ${size}` : "";
  const joined = (...parts: string[]): string =>
    parts
      .filter(Boolean)
      .map((part) => style.paint(part === used && share >= NEARLY_FULL ? "yellow" : "dim", part))
      .join(style.paint("dim", " · "));
  const facts = joined(name, tokens, cost, used);
  const gap = width - 2 - stringWidth(facts + hint);
  if (gap >= 2) return `  ${facts}${" ".repeat(gap)}${style.paint("dim", hint)}`;
  return fit(`  ${stringWidth(facts) + 2 <= width ? facts : joined(used, cost, name)}`, width);
}
