import { type FullTurn, halves, type WireFormat } from "./turn.ts";

export function chatChunk(delta: object, finishReason: string | null = null): object {
  return { object: "chat.completion.chunk", choices: [{ index: 0, delta, finish_reason: finishReason }] };
}

function finishReasonOf({ stop, calls }: FullTurn): string {
  if (stop === "max_tokens") return "length";
  return calls.length > 0 ? "tool_calls" : "stop";
}

function textField({ stop }: FullTurn): string {
  return stop === "refusal" ? "refusal" : "content";
}

function usageOf({ usage }: FullTurn): object {
  return {
    prompt_tokens: usage.input,
    completion_tokens: usage.output,
    prompt_tokens_details: { cached_tokens: usage.cached },
  };
}

export const chat: WireFormat = {
  api: "chat",
  plain(turn) {
    const calls = turn.calls.map(({ id, name, json }) => ({
      id,
      type: "function",
      function: { name, arguments: json },
    }));
    const message = {
      role: "assistant",
      [textField(turn)]: turn.text || null,
      ...(turn.thinking && { reasoning_content: turn.thinking }),
      ...(calls.length > 0 && { tool_calls: calls }),
    };
    const choice = { index: 0, message, finish_reason: finishReasonOf(turn) };
    return { object: "chat.completion", choices: [choice], usage: usageOf(turn) };
  },
  events: (turn) => [
    chatChunk({ role: "assistant", content: null }),
    ...halves(turn.thinking).map((piece) => chatChunk({ reasoning_content: piece })),
    ...halves(turn.text).map((piece) => chatChunk({ [textField(turn)]: piece })),
    ...turn.calls.flatMap(({ id, name, json }, index) => [
      chatChunk({ tool_calls: [{ index, id, type: "function", function: { name, arguments: "" } }] }),
      ...halves(json).map((piece) => chatChunk({ tool_calls: [{ index, function: { arguments: piece } }] })),
    ]),
    { ...chatChunk({}, finishReasonOf(turn)), usage: usageOf(turn) },
  ],
  error: (status, message) => ({
    error: { message, type: status < 500 ? "invalid_request_error" : "server_error" },
  }),
};
