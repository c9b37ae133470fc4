import Anthropic from "@anthropic-ai/sdk";
import { splitVersion } from "../access.ts";
import { type Adapter, announce, type Connection, type ModelTarget } from "../adapter.ts";
import { KEY_PLACEHOLDER } from "../connection.ts";
import type { Endpoint } from "../endpoint.ts";
import { clientOptions, withoutProcessHeaders } from "./client-options.ts";
import { readMessage, readStream } from "./reply.ts";
import { generationOptions, promptFields } from "./request.ts";
import { vertexClient } from "./vertex-client.ts";

export function anthropicAdapter(target: ModelTarget): Adapter {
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

/** Azure and Bedrock serve the Messages API as Anthropic does, but for the credentials, which the transport adds. */
async function anthropicClient(
  endpoint: Endpoint,
  connection: Connection,
): Promise<Pick<Anthropic.Messages, "create">> {
  if (endpoint.vertex) return vertexClient(endpoint, connection);
  const baseURL = splitVersion(endpoint.baseUrl).root;
  const client = new Anthropic({
    ...clientOptions(connection),
    apiKey: KEY_PLACEHOLDER,
    authToken: null,
    baseURL,
  });
  return withoutProcessHeaders(client).messages;
}
