import { type Adapter, announce, type Target } from "../adapter.ts";
import { anthropicClient } from "./client.ts";
import { generationOptions } from "./options.ts";
import { readMessage, readStream } from "./reply.ts";
import { promptFields } from "./request.ts";

export function anthropicAdapter(target: Target): Adapter {
  const options = generationOptions(target);
  return async function* (prompt, connection, edit) {
    const messages = await anthropicClient(target.endpoint, connection);
    const body = { ...options, ...promptFields(prompt, target) };
    if (prompt.output) {
      const { schema } = prompt.output;
      body.output_config = { ...body.output_config, format: { type: "json_schema", schema } };
    }
    // A call cannot be forced while the model thinks to a budget.
    if (prompt.mustCall && target.rules.forced_call && body.thinking?.type !== "enabled")
      body.tool_choice = { type: "any" };
    if (!prompt.stream) return yield* announce(readMessage(await messages.create(edit(body))));
    // Not `messages.stream()`, which repairs half a call into a plausible whole one.
    return yield* readStream(await messages.create({ ...edit(body), stream: true }));
  };
}
