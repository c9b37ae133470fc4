import type { AssistantPart } from "../llm/messages.ts";
import type { Model } from "../llm/model.ts";
import { NO_USAGE } from "../llm/usage.ts";
import type { Places } from "./places.ts";
import type { RecordedTurn } from "./recording.ts";

/** Says whatever `next` gives, whatever it is asked, and costs nothing. */
export function recordedModel(name: string, next: () => RecordedTurn, places: Places): Model {
  return {
    provider: "replay",
    name,
    priced: false,
    contextWindow: undefined,
    async *stream() {
      const { text, thinking, calls, stopReason } = next();
      const parts: AssistantPart[] = calls.map(({ id, tool, arguments: given }) => ({
        type: "tool_call",
        id,
        name: tool,
        arguments: places.relocate(given, "json"),
      }));
      if (text) parts.unshift({ type: "text", text: places.relocate(text) });
      if (thinking) parts.unshift({ type: "thinking", text: thinking });
      yield { type: "reply", reply: { message: { role: "assistant", parts }, stopReason, usage: NO_USAGE } };
    },
  };
}
