import OpenAI from "openai";
import { SDK_TIMEOUT_MS, type SdkConnection } from "../adapter.ts";
import { KEY_PLACEHOLDER } from "../connection.ts";
import type { Endpoint } from "../endpoint.ts";

/** Left alone, the SDK sends the process's OpenAI credentials to whatever server it is pointed at. */
export class IsolatedClient extends OpenAI {
  constructor(endpoint: Endpoint) {
    super({
      apiKey: KEY_PLACEHOLDER,
      adminAPIKey: null,
      organization: endpoint.organization ?? null,
      project: endpoint.project ?? null,
      baseURL: endpoint.baseUrl,
      fetch: (input, given) => {
        const { connection, ...init } = given as RequestInit & { connection: SdkConnection };
        return connection.fetch(input, init);
      },
      maxRetries: 0,
      timeout: SDK_TIMEOUT_MS,
      logLevel: "off",
    });
    // Set after the constructor, which adds OPENAI_CUSTOM_HEADERS and has no option against it.
    this._options.defaultHeaders = undefined;
  }
}

/** Every request names its connection, so that one client serves them all. The SDK hands these options to `fetch`. */
export function through(connection: SdkConnection): Pick<OpenAI.RequestOptions, "fetchOptions"> {
  return { fetchOptions: { connection } as OpenAI.RequestOptions["fetchOptions"] };
}
