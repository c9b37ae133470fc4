import { isJsonObject, type JsonObject, jsonToText } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { ModelSettings } from "./model.ts";
import type { Api } from "./providers.ts";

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
