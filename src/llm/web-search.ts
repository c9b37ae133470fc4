import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { Endpoint } from "./endpoint.ts";
import type { WebSearch } from "./model.ts";

const LOCATION_KEYS = ["city", "region", "country", "timezone"];

/** The options as Anthropic names them, which the other vendors vary. What is empty is left out. */
export interface SearchFields {
  readonly max_uses?: number;
  readonly allowed_domains?: string[];
  readonly blocked_domains?: string[];
  readonly user_location?: { readonly type: "approximate" };
}

export function searchFields(search: WebSearch): SearchFields {
  const { maxUses, allowedDomains, blockedDomains, userLocation = {} } = search;
  return {
    max_uses: maxUses,
    allowed_domains: allowedDomains?.length ? allowedDomains : undefined,
    blocked_domains: blockedDomains?.length ? blockedDomains : undefined,
    user_location:
      Object.keys(userLocation).length > 0 ? { ...userLocation, type: "approximate" } : undefined,
  };
}

export function noSearchError(provider: string): UserError {
  return new UserError(
    `Provider "${provider}" has no web search that dagwright can use. ` +
      "Remove llm.web_search and give the model a search tool, or use anthropic, openai, gemini or openrouter.",
  );
}

/** A domain restriction is honoured or refused, never dropped. */
export function checkWebSearch(search: WebSearch, endpoint: Endpoint): void {
  checkApi(endpoint);
  const { max_uses, allowed_domains: allowed, blocked_domains: blocked } = searchFields(search);
  if (endpoint.api === "gemini" && (allowed || blocked)) {
    throw new UserError(
      `Gemini's search cannot be limited by domain. Remove llm.web_search.${allowed ? "allowed" : "blocked"}_domains, or use anthropic or openrouter.`,
    );
  }
  if (endpoint.api === "anthropic" && allowed && blocked) {
    throw new UserError(
      "Anthropic's search takes allowed_domains or blocked_domains, not both. Remove one from llm.web_search.",
    );
  }
  if (max_uses !== undefined && !(Number.isInteger(max_uses) && max_uses > 0)) {
    throw new UserError("llm.web_search.max_uses must be 1 or more. For no searches, remove llm.web_search.");
  }
  const unknown = Object.keys(search.userLocation ?? {}).find((key) => !LOCATION_KEYS.includes(key));
  if (unknown !== undefined) {
    throw new UserError(
      `llm.web_search.user_location has no "${unknown}".${didYouMean(unknown, LOCATION_KEYS)} It takes ${LOCATION_KEYS.join(", ")}.`,
    );
  }
}

function checkApi({ provider, api }: Endpoint): void {
  if (api === "anthropic" || api === "gemini") return;
  if (provider !== "openai" && provider !== "openrouter") throw noSearchError(provider);
  const needed = provider === "openai" ? "responses" : "chat";
  if (api !== needed) {
    throw new UserError(
      `Provider "${provider}" cannot search on the ${api} API. Set llm.api to ${needed}, or remove llm.web_search.`,
    );
  }
}
