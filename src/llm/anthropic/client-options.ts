import type { ClientOptions } from "@anthropic-ai/sdk";
import { type Connection, SDK_TIMEOUT_MS } from "../adapter.ts";

/** Leaves retries, timeouts and tracing to dagwright. */
export function clientOptions(connection: Connection): Omit<ClientOptions, "apiKey" | "authToken"> {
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
export function withoutProcessHeaders<Client extends object>(client: Client): Client {
  (Reflect.get(client, "_options") as ClientOptions).defaultHeaders = undefined;
  return client;
}
