import type Anthropic from "@anthropic-ai/sdk";
import type { Connection } from "../adapter.ts";
import type { Endpoint } from "../endpoint.ts";
import { clientOptions, withoutProcessHeaders } from "./client-options.ts";

/** Vertex wants the model in the path and the API's version in the body, and this SDK puts them there. */
export async function vertexClient(
  { baseUrl, vertex }: Endpoint,
  connection: Connection,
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
