import { type FullTurn, halves, parsedOrEmpty, type WireFormat } from "./turn.ts";

export interface Block {
  readonly whole: object;
  readonly start: object;
  readonly deltas: object[];
}

function blocksOf({ thinking, signature, text, calls }: FullTurn): Block[] {
  const thought: Block = {
    whole: { type: "thinking", thinking, signature },
    start: { type: "thinking", thinking: "", signature: "" },
    deltas: [
      ...halves(thinking).map((piece) => ({ type: "thinking_delta", thinking: piece })),
      { type: "signature_delta", signature },
    ],
  };
  const said: Block = {
    whole: { type: "text", text },
    start: { type: "text", text: "" },
    deltas: halves(text).map((piece) => ({ type: "text_delta", text: piece })),
  };
  const uses = calls.map(({ id, name, json }) => ({
    whole: { type: "tool_use", id, name, input: parsedOrEmpty(json) },
    start: { type: "tool_use", id, name, input: {} },
    deltas: (json === "{}" ? [""] : halves(json)).map((piece) => ({
      type: "input_json_delta",
      partial_json: piece,
    })),
  }));
  return [...(thinking ? [thought] : []), ...(text ? [said] : []), ...uses];
}

function ending({ stop, calls, text }: FullTurn): object {
  if (stop === "refusal") return { stop_reason: stop, stop_details: { type: stop, explanation: text } };
  return { stop_reason: stop === "end" ? (calls.length > 0 ? "tool_use" : "end_turn") : stop };
}

function message({ usage }: FullTurn, outputTokens: number): object {
  const counts = { input_tokens: usage.input - usage.cached, cache_read_input_tokens: usage.cached };
  return {
    id: "msg_1",
    type: "message",
    role: "assistant",
    content: [],
    usage: { ...counts, output_tokens: outputTokens },
  };
}

const ERROR_TYPES: Record<number, string> = {
  400: "invalid_request_error",
  401: "authentication_error",
  429: "rate_limit_error",
  529: "overloaded_error",
};

export function blockEvents(blocks: readonly Block[]): object[] {
  return blocks.flatMap((block, index) => [
    { type: "content_block_start", index, content_block: block.start },
    ...block.deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
    { type: "content_block_stop", index },
  ]);
}

export const anthropic: WireFormat = {
  api: "anthropic",
  plain: (turn) => ({
    ...message(turn, turn.usage.output),
    ...ending(turn),
    content: blocksOf(turn).map((block) => block.whole),
  }),
  events: (turn) => [
    { type: "message_start", message: message(turn, 1) },
    { type: "ping" },
    ...blockEvents(blocksOf(turn)),
    { type: "message_delta", delta: ending(turn), usage: { output_tokens: turn.usage.output } },
    { type: "message_stop" },
  ],
  error: (status, text) => ({
    type: "error",
    error: { type: ERROR_TYPES[status] ?? "api_error", message: text },
  }),
};
