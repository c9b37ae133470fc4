import { UserError } from "../base/user-error.ts";
import type { Api } from "./providers.ts";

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
