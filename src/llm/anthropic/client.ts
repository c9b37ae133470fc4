import Anthropic, { type ClientOptions } from "@anthropic-ai/sdk";
import { type Connection, SDK_TIMEOUT_MS } from "../adapter.ts";
import { type Endpoint, splitVersion } from "../endpoint.ts";

export async function anthropicClient(
  endpoint: Endpoint,
  connection: Connection,
): Promise<Pick<Anthropic.Messages, "create">> {
  return new IsolatedClient(endpoint, connection).messages;
}

class IsolatedClient extends Anthropic {
  constructor(endpoint: Endpoint, connection: Connection) {
    super({
      apiKey: endpoint.key?.value,
      authToken: null,
      baseURL: splitVersion(endpoint.baseUrl).root,
      fetch: connection.fetch,
      maxRetries: 0,
      timeout: SDK_TIMEOUT_MS,
      streamIdleTimeout: null,
      logLevel: "off",
      openTelemetry: false,
    });
    // The constructor adds ANTHROPIC_CUSTOM_HEADERS from the process, and has no option against it.
    const options = Reflect.get(this, "_options") as ClientOptions;
    options.defaultHeaders = undefined;
  }
}
