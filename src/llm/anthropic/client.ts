import Anthropic from "@anthropic-ai/sdk";
import type { Connection } from "../adapter.ts";
import { splitVersion } from "../base-url.ts";
import type { Endpoint } from "../endpoint.ts";
import { KEY_PLACEHOLDER } from "../transport/prepare.ts";
import { clientOptions, withoutProcessHeaders } from "./client-options.ts";

/** Azure and Bedrock serve the Messages API as Anthropic does, but for the credentials, which the transport adds. */
export async function anthropicClient(
  endpoint: Endpoint,
  connection: Connection,
): Promise<Pick<Anthropic.Messages, "create">> {
  if (endpoint.vertex) return (await import("./vertex-client.ts")).vertexClient(endpoint, connection);
  const baseURL = splitVersion(endpoint.baseUrl).root;
  const client = new Anthropic({
    ...clientOptions(connection),
    apiKey: KEY_PLACEHOLDER,
    authToken: null,
    baseURL,
  });
  return withoutProcessHeaders(client).messages;
}
