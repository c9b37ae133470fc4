import { UserError } from "../base/user-error.ts";
import type { Access, AccessSource } from "./access.ts";
import { findKey } from "./api-key.ts";
import { type BaseUrl, FINAL_VERSION, givenBaseUrl, parseBaseUrl, splitVersion } from "./base-url.ts";
import { hasOwnAuthHeader } from "./headers.ts";
import type { Api, Provider } from "./providers.ts";

export const OPENAI_HOST: RegExp = /(^|\.)api\.openai\.com$/;
const VERSION_SEGMENT = /\/v\d+[a-z\d]*(\/|$)/;

/** For every provider but the clouds: a vendor's own API, a gateway before it, or a local server. */
export function vendorAccess(source: AccessSource): Access {
  const { provider, settings, read } = source;
  const usual = parseBaseUrl(provider.baseUrl);
  const variables = provider.urlVariable ? [provider.urlVariable] : [];
  const url = givenBaseUrl(settings.baseUrl, variables, read, provider.baseUrl) ?? usual;
  const api = chooseApi(source, url);
  const key = findKey(source, api, provider.keyVariables);
  const isElsewhere = url.origin !== usual.origin;
  // A gateway may hold the vendor's key itself, and know its callers by a header or a query.
  const hasExtras = url.query !== "" || Object.keys(settings.headers ?? {}).length > 0;
  const needsKey =
    provider.keyVariables.length > 0 && !hasOwnAuthHeader(settings, api) && !(isElsewhere && hasExtras);
  if (needsKey && !key) throw noKeyError(provider, isElsewhere);
  return {
    api,
    baseUrl: url.origin + versionedPath(url, provider, api),
    query: url.query,
    key,
    keyHeader: api === "gemini" ? "x-goog-api-key" : undefined,
  };
}

function chooseApi({ provider, settings: { api } }: AccessSource, { hostname, route }: BaseUrl): Api {
  const isOpenAiHost = OPENAI_HOST.test(hostname);
  const isFixed = !isOpenAiApi(provider.api);
  if (api && !isOpenAiApi(api) && api !== provider.api && (isFixed || isOpenAiHost)) {
    throw new UserError(
      `Provider "${provider.name}" does not speak the ${api} API. Remove llm.api, or use provider ${api}.`,
    );
  }
  // A shared block may choose between OpenAI's APIs for its other models.
  if (isFixed) return provider.api;
  return api ?? (isOpenAiHost ? "responses" : (route ?? "chat"));
}

function versionedPath({ origin, path, route }: BaseUrl, provider: Provider, api: Api): string {
  // Writing out the whole route is the way to reach a server whose paths have no version.
  if (route !== undefined) return path;
  // Ollama's documentation gives its native routes first. The compatible ones are under /v1.
  if (origin.endsWith(":11434") && /^\/api(\/chat|\/generate)?$/.test(path)) return "/v1";
  // Compatible servers may have the version further up, as in /v1beta/openai.
  if ((isOpenAiApi(api) ? VERSION_SEGMENT : FINAL_VERSION).test(path)) return path;
  if (isOpenAiApi(api)) return `${path}/${splitVersion(provider.baseUrl).version}`;
  return `${path}/${api === "gemini" ? "v1beta" : "v1"}`;
}

function isOpenAiApi(api: Api): boolean {
  return api === "chat" || api === "responses";
}

function noKeyError({ name, keyVariables }: Provider, isElsewhere: boolean): UserError {
  const others = isElsewhere
    ? " For a server that needs no key, use provider local. For a gateway that wants a header, set llm.headers."
    : "";
  return new UserError(
    `Provider "${name}" needs an API key. Set ${keyVariables.join(" or ")}, or name another variable in llm.api_key_name.${others}`,
  );
}
