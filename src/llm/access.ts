import { isJsonObject, type JsonObject, jsonToText } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { ModelSettings } from "./model.ts";
import { type Api, type Provider, VENDOR_KEY_VARIABLES } from "./providers.ts";

export interface ApiKey {
  readonly variable: string;
  readonly value: string;
}

/** A request that lacks only the credentials of a sign-in. */
interface OutgoingRequest {
  readonly url: URL;
  readonly method: string;
  readonly headers: Headers;
  readonly body: string | undefined;
}

/** Adds a cloud's credentials to a request, and fetches or renews them as needed. */
export type RequestSigner = (request: OutgoingRequest) => Promise<void>;

/** Where a provider serves a model, and how a request proves who sends it. */
export interface EndpointAccess {
  readonly api: Api;
  /** What the API's paths are appended to: it has the version, and no query or final slash. */
  readonly baseUrl: string;
  /** Added to every request. It may hold a secret, so no message quotes it. */
  readonly query: string;
  readonly key?: ApiKey;
  /** The header that holds the key as it is. Without one, the key is a bearer token. */
  readonly keyHeader?: string;
  /** For a cloud, when there is no key. */
  readonly signIn?: RequestSigner;
  /** What to do when access is denied, where the general remedy would not help. */
  readonly authRemedy?: string;
  /** The parts of a Vertex path that its SDKs write. A key may do without a project. */
  readonly vertex?: { readonly project: string | undefined; readonly location: string };
}

/** What an `EndpointAccess` is worked out from. */
export interface AccessSource {
  readonly provider: Provider;
  readonly settings: ModelSettings;
  /** A variable's value, trimmed. Undefined when it is empty. */
  read(name: string): string | undefined;
  /** Has a value masked from now on. */
  keepSecret(value: string | undefined): void;
}

/** An address as the user gave it, taken apart. */
export interface BaseUrl {
  readonly origin: string;
  readonly hostname: string;
  /** Without a route or a final slash. */
  readonly path: string;
  /** The API whose whole route was written out, if one was. */
  readonly route: Api | undefined;
  /** As written, without the "?". */
  readonly query: string;
}

export const FINAL_VERSION: RegExp = /\/v\d+[a-z\d]*$/;

const ROUTES: readonly (readonly [Api, RegExp])[] = [
  ["chat", /\/chat\/completions$/],
  ["responses", /\/responses$/],
  ["anthropic", /(?<=\/v\d+)\/messages$/],
  ["gemini", /(\/publishers\/google)?\/models\/[^/]+:(streamG|g)enerateContent$/],
  ["anthropic", /\/publishers\/anthropic\/models\/[^/]+:(streamR|r)awPredict$/],
];

/** From `llm.base_url`, or else the first of `variables` that is set. */
export function givenBaseUrl(
  written: string | undefined,
  variables: readonly string[],
  read: (name: string) => string | undefined,
  example: string,
): BaseUrl | undefined {
  const variable = variables.find(read);
  const text = written?.trim() || (variable && read(variable));
  if (!text) return undefined;
  const source = written?.trim() ? "llm.base_url" : variable;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // The text is not quoted back, since a password or a query may be a secret.
  if (url === undefined || !["http:", "https:"].includes(url.protocol)) {
    throw new UserError(`${source} is not an http or https URL. Write it like ${example}`);
  }
  if (url.username || url.password || url.hash) {
    throw new UserError(
      `${source} cannot hold a user, password or fragment. Name the key's variable in llm.api_key_name, or send it in llm.headers.`,
    );
  }
  return parseBaseUrl(text);
}

export function parseBaseUrl(text: string): BaseUrl {
  const { origin, hostname, pathname, search } = new URL(text);
  const whole = pathname.replace(/\/+$/, "");
  const [route, ending] = ROUTES.find(([, pattern]) => pattern.test(whole)) ?? [];
  // Gemini's SDK adds `alt` to a request that streams, and no other may have it.
  const query = route === "gemini" ? withoutParameter(search.slice(1), "alt") : search.slice(1);
  return { origin, hostname, path: ending ? whole.replace(ending, "") : whole, route, query };
}

/** The other parameters keep their spelling, on which a signature among them may depend. */
export function withoutParameter(query: string, name: string): string {
  return query
    .split("&")
    .filter((pair) => !pair.startsWith(`${name}=`))
    .join("&");
}

/** For the SDKs that append the version themselves. */
export function splitVersion(baseUrl: string): { root: string; version: string } {
  const slash = baseUrl.lastIndexOf("/");
  return { root: baseUrl.slice(0, slash), version: baseUrl.slice(slash + 1) };
}

const VARIABLE_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;
const KEY_TEXT = /^[\x20-\x7e]+$/;

/**
 * The key that `api_key_name` names, which must be set. Without that option it is the first of `variables` that is
 * set, unless the author's headers take its place.
 */
export function findKey(source: AccessSource, api: Api, variables: readonly string[]): ApiKey | undefined {
  const { provider, settings } = source;
  const { apiKeyName } = settings;
  if (!apiKeyName) return hasOwnAuthHeader(settings, api) ? undefined : firstKey(variables, source);
  checkKeyName(provider.name, apiKeyName);
  const key = firstKey([apiKeyName], source);
  if (key) return key;
  throw new UserError(
    `Provider "${provider.name}" needs an API key. Set ${apiKeyName}, or correct llm.api_key_name.`,
  );
}

function firstKey(variables: readonly string[], { read }: AccessSource): ApiKey | undefined {
  for (const variable of variables) {
    const value = read(variable);
    if (value === undefined) continue;
    if (KEY_TEXT.test(value)) return { variable, value };
    throw new UserError(`${variable} holds a line break or another character that no key has. Set it again.`);
  }
  return undefined;
}

function checkKeyName(provider: string, keyName: string): void {
  if (!VARIABLE_NAME.test(keyName)) {
    throw new UserError(
      "llm.api_key_name must be the name of a variable, such as MY_API_KEY, not the key itself.",
    );
  }
  if (provider === "local" && VENDOR_KEY_VARIABLES.includes(keyName)) {
    throw new UserError(
      `Provider "local" is never sent another provider's key, and ${keyName} is one. ` +
        "Keep the server's key in a variable of its own, or use that provider with llm.base_url.",
    );
  }
}

/** The name of a header or query parameter whose value is taken to be a credential. */
export const CREDENTIAL_NAME: RegExp =
  /auth|key|token|secret|passw|cookie|credential|signature|^(sig|code)$/i;

/** The headers in which each API's servers look for a key. */
const AUTH_HEADERS: Readonly<Record<Api, readonly string[]>> = {
  anthropic: ["authorization", "x-api-key"],
  chat: ["authorization", "api-key"],
  responses: ["authorization", "api-key"],
  gemini: ["authorization", "x-goog-api-key"],
};

const NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const VALUE = /^[\t\x20-\x7e]*$/;
/** `fetch` ignores or refuses these, and a wrong one would break the exchange. */
const SET_BY_TRANSPORT = /^(host|content-length|transfer-encoding|connection|keep-alive|upgrade|expect)$/;

/** `llm.headers`, with names in lower case. No error quotes a value, since any may be a secret. */
export function checkedHeaders({ headers = {} }: ModelSettings): Record<string, string> {
  const checked = Object.entries(headers).map(([name, given]): [string, string] => {
    if (!NAME.test(name)) {
      throw new UserError(
        'llm.headers has a name that is not a header\'s. Write each as "Name: value", with letters, digits and "-" in the name.',
      );
    }
    if (SET_BY_TRANSPORT.test(name.toLowerCase())) {
      throw new UserError(`llm.headers cannot set ${name}, which follows from the request. Remove it.`);
    }
    const value = given.trim();
    if (VALUE.test(value)) return [name.toLowerCase(), value];
    throw new UserError(
      /[\r\n]/.test(value)
        ? `llm.headers.${name} holds a line break. Give it a value of one line.`
        : `llm.headers.${name} holds a character that is not printable ASCII. Remove or percent-encode it.`,
    );
  });
  return Object.fromEntries(checked);
}

/** Whether `llm.headers` sets or removes the header that the provider's credentials would go in. */
export function hasOwnAuthHeader({ headers = {} }: ModelSettings, api: Api): boolean {
  return Object.keys(headers).some((name) => AUTH_HEADERS[api].includes(name.toLowerCase()));
}

/** The headers and the query of an `llm` block as they were written, each with the name of its field. */
export function sentTexts({ headers, base_url }: JsonObject): [field: string, text: string][] {
  const texts = Object.entries(isJsonObject(headers) ? headers : {}).map(
    ([name, value]): [string, string] => [`llm.headers.${name}`, jsonToText(value)],
  );
  const query = typeof base_url === "string" ? /\?[\w.-]+=.*/.exec(base_url)?.[0] : undefined;
  return query === undefined ? texts : [...texts, ["llm.base_url", query]];
}
