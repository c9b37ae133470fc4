import { splitJson } from "./json-path.ts";

// All of these take valid JSON text and keep its spelling, so that `1.10` and 64-bit ids survive.

/** An array's items: a string's content, anything else as JSON text. */
export function jsonItems(array: string): string[] {
  return splitJson(array).map(({ json }) => contentOf(json));
}

/** An object's members, with values as `jsonItems` gives them. */
export function jsonMembers(object: string): Map<string, string> {
  return new Map(splitJson(object).map(({ key = "", json }) => [key, contentOf(json)]));
}

function contentOf(json: string): string {
  return json.startsWith('"') ? (JSON.parse(json) as string) : json;
}
