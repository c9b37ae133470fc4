import type { Endpoint } from "../endpoint.ts";

/** The SDKs will not start without a key. They are given this, and it is taken out of each request again. */
export const KEY_PLACEHOLDER = "none";
const PLACEHOLDER_HEADERS = ["authorization", "x-api-key", "x-goog-api-key"];

/** Gives a request the endpoint's query, key and headers. A sign-in comes last, since it may sign all of them. */
export async function prepare(
  address: string,
  init: RequestInit,
  { query, key, keyHeader, headers: own, signIn }: Endpoint,
): Promise<[url: URL, init: RequestInit]> {
  const url = new URL(address);
  if (query) url.search = [url.search.slice(1), query].filter(Boolean).join("&");
  const headers = new Headers(init.headers);
  for (const name of PLACEHOLDER_HEADERS) headers.delete(name);
  if (key) headers.set(keyHeader ?? "authorization", keyHeader ? key.value : `Bearer ${key.value}`);
  for (const [name, value] of Object.entries(own)) {
    if (value === "") headers.delete(name);
    // This header is a list, and the request may depend on the features that are in it already.
    else if (name === "anthropic-beta") headers.append(name, value);
    else headers.set(name, value);
  }
  const body = typeof init.body === "string" ? init.body : undefined;
  await signIn?.({ url, method: init.method ?? "GET", headers, body });
  return [url, { ...init, headers }];
}
