import { type FullTurn, halves, parsedOrEmpty, SIGNATURE, type WireFormat } from "./turn.ts";

const FINISH_REASONS = { end: "STOP", max_tokens: "MAX_TOKENS", refusal: "SAFETY" };

export function geminiChunk(parts: object[], finishReason?: string): object {
  return { candidates: [{ content: { role: "model", parts }, finishReason }] };
}

function partsOf({ thinking, text, calls }: FullTurn): object[] {
  return [
    ...halves(thinking).map((piece) => ({ text: piece, thought: true })),
    ...halves(text).map((piece) => ({ text: piece })),
    ...calls.map(({ name, json }, index) => ({
      functionCall: { name, args: parsedOrEmpty(json) },
      ...(thinking && index === 0 && { thoughtSignature: SIGNATURE }),
    })),
  ];
}

function withUsage(chunk: object, { usage }: FullTurn): object {
  const counts = { promptTokenCount: usage.input, cachedContentTokenCount: usage.cached };
  return {
    ...chunk,
    usageMetadata: { ...counts, candidatesTokenCount: usage.output - 1, thoughtsTokenCount: 1 },
  };
}

export const gemini: WireFormat = {
  api: "gemini",
  plain: (turn) => withUsage(geminiChunk(partsOf(turn), FINISH_REASONS[turn.stop]), turn),
  events: (turn) =>
    [
      ...partsOf(turn).map((part) => geminiChunk([part])),
      geminiChunk([{ text: "" }], FINISH_REASONS[turn.stop]),
    ].map((chunk) => withUsage(chunk, turn)),
  error: (code, message) => ({
    error: { code, message, status: code < 500 ? "INVALID_ARGUMENT" : "UNAVAILABLE" },
  }),
};
