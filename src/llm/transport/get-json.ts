import { type Json, tryParseJson } from "../../values/json.ts";
import type { Endpoint } from "../endpoint.ts";
import type { Dispatcher } from "./proxy.ts";
import { readToEnd } from "./received.ts";
import { send } from "./send.ts";

/**
 * Asks a model's server about itself, with the endpoint's credentials: a GET, or a POST when there is a body.
 * Undefined on any failure, since many servers have no such route.
 */
export async function getJson(
  url: string,
  endpoint: Endpoint,
  proxy: Dispatcher,
  { timeoutMs, body }: { readonly timeoutMs: number; readonly body?: Json },
): Promise<Json | undefined> {
  try {
    const { status, read } = await send(url, {
      method: body === undefined ? "GET" : "POST",
      headers: {
        ...(endpoint.key && { authorization: `Bearer ${endpoint.key.value}` }),
        ...(body !== undefined && { "content-type": "application/json" }),
      },
      body: body === undefined ? undefined : JSON.stringify(body),
      signal: AbortSignal.timeout(timeoutMs),
      dispatcher: proxy,
    });
    const text = String(await readToEnd(read));
    return status >= 200 && status < 300 ? tryParseJson(text) : undefined;
  } catch {
    return undefined;
  }
}
