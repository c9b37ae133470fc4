import { type Json, tryParseJson } from "../../base/json.ts";
import type { Endpoint } from "../endpoint.ts";
import { prepare } from "./prepare.ts";
import type { Dispatcher } from "./proxy.ts";
import { readToEnd } from "./received.ts";
import { send } from "./send.ts";

/**
 * Asks a model's server about itself, with the endpoint's key, headers and query: a GET, or a POST when there is a body.
 * Undefined on any failure, since many servers have no such route.
 */
export async function getJson(
  url: string,
  endpoint: Endpoint,
  proxy: Dispatcher,
  { timeoutMs, body }: { readonly timeoutMs: number; readonly body?: Json },
): Promise<Json | undefined> {
  try {
    const posted = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
    };
    const init = {
      ...(body !== undefined && posted),
      signal: AbortSignal.timeout(timeoutMs),
      dispatcher: proxy,
    };
    const { status, read } = await send(...(await prepare(url, init, endpoint)));
    const text = String(await readToEnd(read));
    return status >= 200 && status < 300 ? tryParseJson(text) : undefined;
  } catch {
    return undefined;
  }
}
