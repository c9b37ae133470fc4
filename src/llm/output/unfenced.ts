import { tryParseJson } from "../../base/json.ts";

/** The JSON in an answer. Models often put it in a code fence, after a remark, although told not to. */
export function unfenced(answer: string): string {
  const text = answer.trim();
  return tryParseJson(text) === undefined ? (/^```(?:json)?\n(.*)\n```$/ms.exec(text)?.[1] ?? text) : text;
}
