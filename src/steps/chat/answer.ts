import type { Ending } from "../../conversation/loop.ts";
import type { Step } from "../../dag/step.ts";
import { textOf } from "../../llm/messages.ts";
import { unfenced } from "../../llm/structured-output.ts";
import type { Options } from "../options.ts";

/** What a chat step prints. An ending has no message only if the model wrote no text in all of its `turns`. */
export function printedAnswer({ message }: Ending, turns: number, llm: Options, step: Step): string {
  if (!message)
    return `[Max tool iterations (${turns}) reached. The LLM may not have provided a complete response.]\n`;
  const shown = llm.block("thinking").flag("include_in_output") ? message.parts : [];
  const thoughts = shown.flatMap((part) => (part.type === "thinking" && part.text ? part.text : []));
  const text = textOf(message);
  const answer = step.outputSchema ? unfenced(text) : [...thoughts, text].join("\n\n");
  return answer.endsWith("\n") ? answer : `${answer}\n`;
}
