import type { ModelError } from "./model-error.ts";
import { readModelName } from "./model-name.ts";

/** Models that their vendors have shut down, each with one to use in its place. */
const RETIRED: readonly (readonly [RegExp, string])[] = [
  [/^claude-(3(-\d)?-opus|opus-4([-.][01])?(?![-.]\d(?!\d)))/, "claude-opus-5-5"],
  [/^claude-(3([-.]5)?-haiku|instant)/, "claude-haiku-5-5"],
  [/^claude-(v?[123]|sonnet-4([-.][05])?(?![-.]\d(?!\d)))/, "claude-sonnet-5-5"],
  [/^claude-mythos-preview/, "claude-fable-5-2"],
  [/^(gpt-5-nano|gpt-4\.1-nano)/, "gpt-6-luna"],
  [/^(gpt-5-mini|gpt-3\.?5|o[134]-mini|codex-mini)/, "gpt-6.1-terra"],
  [/^(gpt-[45]|o[13])(-|$)|^chatgpt-4o|^gpt-5\.1-(codex|chat)|^gpt-5\.[23]-chat/, "gpt-6.1-sol"],
  [/^gemini-(1\.|2\.0|pro$)/, "gemini-flash-latest"],
];

const NOT_SERVED =
  /model.{0,80}(not[ _]found|not exist|no longer|deprecat|retired|shut down|end.of.life|invalid|not (a valid|available|supported))|(invalid|unknown|not a valid) model/i;

/** The model to use in place of a retired one. */
export function successorOf(model: string): string | undefined {
  const { bare } = readModelName(model);
  return RETIRED.find(([pattern]) => pattern.test(bare))?.[1];
}

/** A retired model is still asked for, since a cloud or a gateway may serve it for longer than its vendor. */
export function retirementRemedy(model: string, { status, detail }: ModelError): string | undefined {
  const successor = successorOf(model);
  const isUnserved = status === 404 || status === 410 || NOT_SERVED.test(detail);
  return successor && isUnserved
    ? `This model is retired. Set llm.model to a current one, such as ${successor}.`
    : undefined;
}
