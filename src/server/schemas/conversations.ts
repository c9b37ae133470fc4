import type { JsonObject } from "../../base/json.ts";
import type * as Rest from "../../review/rest.ts";
import {
  ANY_OBJECT,
  COUNT,
  described,
  FLAG,
  listOf,
  NUMBER,
  object,
  orNull,
  TEXT,
  TEXTS,
  TIME,
  words,
} from "./build.ts";
import { ARGUMENTS, CALL_STATUS, USAGE } from "./runs.ts";

const SHARED = {
  id: COUNT,
  startedAt: TIME,
  cut: described(FLAG, "A text of it was cut to 4 kB. Ask for the item to get it whole."),
  fingerprint: described(orNull(TEXT), "A hash of its whole text, arguments and result, if one was cut."),
};

export const ITEM: JsonObject = {
  title: "ConversationItem",
  oneOf: [
    object<Rest.MessageItem>("MessageItem", {
      ...SHARED,
      kind: words("message"),
      role: words("system", "user", "assistant", "tool"),
      text: TEXT,
    }),
    object<Rest.TurnItem>("TurnItem", {
      ...SHARED,
      kind: words("turn"),
      number: COUNT,
      model: TEXT,
      text: TEXT,
      thinking: TEXT,
      callIds: TEXTS,
      stopReason: words("end", "max_tokens", "pause"),
      usage: USAGE,
      durationMs: NUMBER,
    }),
    object<Rest.CallItem>("CallItem", {
      ...SHARED,
      kind: words("call"),
      callId: TEXT,
      turn: described(COUNT, "The id of the turn that asked for it."),
      tool: TEXT,
      arguments: ARGUMENTS,
      status: CALL_STATUS,
      result: orNull(TEXT),
      childRunId: orNull(TEXT),
      usage: described(orNull(USAGE), "What its child run used."),
      durationMs: orNull(NUMBER),
      decision: orNull(
        object<NonNullable<Rest.CallItem["decision"]>>("Decision", { approved: FLAG, text: TEXT }, ["text"]),
      ),
    }),
    object<Rest.NoticeItem>("NoticeItem", { ...SHARED, kind: words("notice"), text: TEXT }),
  ],
};

export const CONVERSATIONS: JsonObject = object<Rest.Conversations>("Conversations", {
  position: described(COUNT, "The `from` of the next request."),
  conversations: listOf(
    object<Rest.ConversationView>("Conversation", {
      id: COUNT,
      step: TEXT,
      provider: TEXT,
      model: TEXT,
      inherits: TEXTS,
      tools: listOf(
        object<Rest.ToolDefinition>("ToolDefinition", {
          name: TEXT,
          description: TEXT,
          parameters: ANY_OBJECT,
        }),
      ),
      usage: USAGE,
      items: listOf(ITEM),
    }),
  ),
});
