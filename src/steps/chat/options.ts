import type { Json, JsonObject } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import type { Message } from "../../llm/messages.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { expand } from "../../values/expand.ts";

/** A block that names no provider is laid over the root `llm`, and that in turn over the config file's. */
export function effectiveLlm({ step, loaded, defaultLlm }: StepContext): JsonObject {
  let llm = step.options;
  for (const beneath of [loaded.dag.llm, defaultLlm]) {
    if (llm.provider === undefined && !Array.isArray(llm.model)) llm = { ...beneath, ...llm };
  }
  return llm;
}

/** Prompts do not fall back to host variables, which would send them to the provider. */
export function openingMessages(llm: JsonObject, { scope, secrets }: StepContext): Message[] {
  const written = [
    ...(llm.system ? [{ role: "system", content: llm.system }] : []),
    ...((llm.messages ?? []) as { role: string; content: Json }[]),
    ...(llm.prompt ? [{ role: "user", content: llm.prompt }] : []),
  ];
  const messages = written.map(({ role, content }): Message => {
    const text = secrets.mask(expand(String(content), scope).text);
    if (role === "assistant") return { role, parts: [{ type: "text", text }] };
    return { role: role === "system" ? "system" : "user", text };
  });
  if (messages.some((message) => message.role === "user" && message.text.trim() !== "")) return messages;
  throw new UserError(
    "The prompt is empty, so there is nothing to ask. Give a user message, and check what its references hold.",
  );
}
