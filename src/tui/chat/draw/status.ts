// What is redrawn while the agent works: unfinished calls, the spinner and the footer.

import stringWidth from "string-width";
import type { ChatView } from "../../../author/chat-types.ts";
import { costText, tokensOf } from "../../../base/format.ts";
import { SCRIPTED_PROVIDER } from "../../../llm/providers.ts";
import { compactCount, fit } from "../../format.ts";
import { fitPlain, type Look, spaced } from "../../terminal/text.ts";
import { drawCall } from "./call.ts";
import { drawItem } from "./item.ts";

export const SPINNER_MS = 100;
const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const NEARLY_FULL = 0.8;

/** The items that cannot go to the scrollback yet. The call that is being asked about is there already. */
export function drawUnsettled(view: ChatView, from: number, look: Look, busyMs: number): string[] {
  return view.items.slice(from).flatMap((item) => {
    if (item.kind !== "call") return spaced(drawItem(item, look, false));
    return item.callId === view.question?.callId ? [] : drawCall(item, look, { spinner: spinnerAt(busyMs) });
  });
}

/** What the agent is doing, and the messages that wait for it. */
export function drawStatus(
  view: ChatView,
  { style, width }: Look,
  busyMs: number,
  isStopping: boolean,
): string[] {
  const { busy, question, streaming, queued } = view;
  const isThinking = streaming?.text === "" && streaming.thinking !== "";
  const verb = isStopping ? "Stopping" : isThinking ? "Thinking" : "Working";
  const note = `${Math.floor(busyMs / 1000)}s · ${isStopping ? "esc again to kill" : "esc to interrupt"}`;
  const thought = isThinking ? streaming.thinking.trimEnd().split("\n").at(-1) : undefined;
  return [
    ...(busy && !question
      ? [fit(`${style.paint("cyan", `${spinnerAt(busyMs)} ${verb}…`)} ${style.paint("dim", note)}`, width)]
      : []),
    ...(thought ? [style.paint("dim", `  ${fitPlain(thought, width - 2)}`)] : []),
    ...queued.slice(-3).map((text) => style.paint("dim", `  queued: ${fitPlain(text, width - 10)}`)),
  ];
}

function spinnerAt(ms: number): string {
  return SPINNER.charAt(Math.floor(ms / SPINNER_MS) % SPINNER.length);
}

/** The model, tokens, cost and context use, and a hint on the right. A narrow screen loses the least useful first. */
export function drawFooter(
  { model, usage, context }: ChatView,
  hint: string,
  { style, width }: Look,
): string {
  const share = context.window ? context.tokens / context.window : 0;
  const isUsed = tokensOf(usage) > 0;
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
