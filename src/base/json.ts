export type Json = string | number | boolean | null | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Deeper values overflow the stack of whatever walks them, `JSON.stringify` included. */
const MAX_DEPTH = 500;

/** The parsed text, or undefined when it is not JSON or is nested absurdly deep. */
export function tryParseJson(text: string): Json | undefined {
  try {
    const value = JSON.parse(text) as Json;
    return text.length > 2 * MAX_DEPTH && isDeeperThan(MAX_DEPTH, value) ? undefined : value;
  } catch {
    return undefined;
  }
}

function isDeeperThan(levels: number, value: Json): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((item) => isDeeperThan(levels - 1, item));
}

/** How a JSON value reaches a step: strings as they are, anything else as JSON text. */
export function jsonToText(value: Json): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}
