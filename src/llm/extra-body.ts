import { isJsonObject, type JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";

/** Fields that the loop relies on, each with the option that sets it. */
const RESERVED: Readonly<Record<string, string>> = {
  stream: "llm.stream",
  model: "llm.model",
  tools: "llm.tools",
  messages: "the step's prompt or messages",
  input: "the step's prompt or messages",
  contents: "the step's prompt or messages",
};

export function checkExtraBody(extra: JsonObject): void {
  const reserved = Object.entries(RESERVED).find(([field]) => field in extra);
  if (reserved) throw new UserError(`llm.extra_body cannot set "${reserved[0]}". Use ${reserved[1]}.`);
}

/** Maps are merged at every depth. Any other value of `extra` replaces the body's. */
export function withExtraBody(body: JsonObject, extra: JsonObject): JsonObject {
  const merged = Object.entries(extra).map(([key, value]) => {
    const own = body[key];
    return [key, isJsonObject(own) && isJsonObject(value) ? withExtraBody(own, value) : value];
  });
  return { ...body, ...Object.fromEntries(merged) };
}
