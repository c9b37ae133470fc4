import { chat } from "./chat.ts";
import { type FullTurn, halves, SIGNATURE, type WireFormat } from "./turn.ts";

interface Item {
  readonly item: object;
  readonly deltaType: string;
  readonly streamed: string;
}

function itemsOf({ thinking, text, calls, stop }: FullTurn): Item[] {
  const summary = [{ type: "summary_text", text: thinking }];
  const content = stop === "refusal" ? { type: "refusal", refusal: text } : { type: "output_text", text };
  const items: Item[] = [
    {
      item: { type: "reasoning", id: "rs_1", summary, encrypted_content: SIGNATURE },
      deltaType: "reasoning_summary_text",
      streamed: thinking,
    },
    {
      item: { type: "message", id: "msg_1", role: "assistant", content: [content] },
      deltaType: content.type,
      streamed: text,
    },
  ];
  const uses = calls.map(({ id, name, json }) => ({
    item: { type: "function_call", id: `fc_${id}`, call_id: id, name, arguments: json },
    deltaType: "function_call_arguments",
    streamed: json,
  }));
  return [...items.filter(({ streamed }) => streamed), ...uses];
}

function responseOf(turn: FullTurn): { status: string } & Record<string, unknown> {
  const isCut = turn.stop === "max_tokens";
  const { input, output, cached } = turn.usage;
  return {
    object: "response",
    status: isCut ? "incomplete" : "completed",
    incomplete_details: isCut ? { reason: "max_output_tokens" } : null,
    output: itemsOf(turn).map(({ item }) => item),
    usage: { input_tokens: input, output_tokens: output, input_tokens_details: { cached_tokens: cached } },
  };
}

export const responses: WireFormat = {
  api: "responses",
  plain: responseOf,
  events: (turn) => [
    { type: "response.created", response: { object: "response", status: "in_progress", output: [] } },
    ...itemsOf(turn).flatMap(({ item, deltaType, streamed }, output_index) => [
      ...halves(streamed).map((delta) => ({ type: `response.${deltaType}.delta`, output_index, delta })),
      { type: "response.output_item.done", output_index, item },
    ]),
    { type: `response.${responseOf(turn).status}`, response: responseOf(turn) },
  ],
  error: chat.error,
};
