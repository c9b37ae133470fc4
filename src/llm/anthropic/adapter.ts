import { type Adapter, announce, type Target } from "../adapter.ts";
import { anthropicClient } from "./client.ts";
import { generationOptions } from "./options.ts";
import { readMessage, readStream } from "./reply.ts";
import { promptFields } from "./request.ts";

export function anthropicAdapter(target: Target): Adapter {
  const options = generationOptions(target);
  return async function* (prompt, connection) {
    const messages = await anthropicClient(target.endpoint, connection);
    const body = { ...options, ...promptFields(prompt, target) };
    if (prompt.output) {
      const { schema } = prompt.output;
      body.output_config = { ...body.output_config, format: { type: "json_schema", schema } };
    }
    if (target.settings.stream === false) return yield* announce(readMessage(await messages.create(body)));
    // Not `messages.stream()`, which repairs half a call into a plausible whole one.
    return yield* readStream(await messages.create({ ...body, stream: true }));
  };
}
