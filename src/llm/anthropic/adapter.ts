import Anthropic, { type ClientOptions } from "@anthropic-ai/sdk";
import { splitVersion } from "../access.ts";
import { type Adapter, announce, type ModelTarget, SDK_TIMEOUT_MS, type SdkConnection } from "../adapter.ts";
import { KEY_PLACEHOLDER } from "../connection.ts";
import type { Endpoint } from "../endpoint.ts";
import { readMessage, readStream } from "./reply.ts";
import { anthropicOptions, promptFields } from "./request.ts";

export function anthropicAdapter(target: ModelTarget): Adapter {
  const options = anthropicOptions(target);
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

/** Azure and Bedrock serve the Messages API as Anthropic does, but for the credentials, which connection.ts adds. */
async function anthropicClient(
  endpoint: Endpoint,
  connection: SdkConnection,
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

/** Leaves retries, timeouts and tracing to dagwright. */
function clientOptions(connection: SdkConnection): Omit<ClientOptions, "apiKey" | "authToken"> {
  return {
    fetch: connection.fetch,
    maxRetries: 0,
    timeout: SDK_TIMEOUT_MS,
    streamIdleTimeout: null,
    logLevel: "off",
    openTelemetry: false,
  };
}

/** A client's constructor adds ANTHROPIC_CUSTOM_HEADERS from the process, and has no option against it. */
function withoutProcessHeaders<Client extends object>(client: Client): Client {
  (Reflect.get(client, "_options") as ClientOptions).defaultHeaders = undefined;
  return client;
}

/** Vertex wants the model in the path and the API's version in the body, and this SDK puts them there. */
async function vertexClient(
  { baseUrl, vertex }: Endpoint,
  connection: SdkConnection,
): Promise<Pick<Anthropic.Messages, "create">> {
  const { AnthropicVertex } = await import("@anthropic-ai/vertex-sdk");
  const { PassThroughClient } = await import("google-auth-library");
  const client = new AnthropicVertex({
    ...clientOptions(connection),
    baseURL: baseUrl,
    projectId: vertex?.project,
    region: vertex?.location,
    // The transport signs in. Left alone, the SDK would look for credentials too.
    authClient: new PassThroughClient(),
  });
  return withoutProcessHeaders(client).messages;
}
