import { UserError } from "../../base/user-error.ts";
import type { AccessSource } from "../access.ts";
import { type BaseUrl, FINAL_VERSION } from "../base-url.ts";
import type { Api } from "../providers.ts";

const API_ENDING = /\/(anthropic(\/v1)?|openai(\/v1|\/deployments\/[^/]+)?)$/;

/** The API that `llm.api` or the model's name calls for, if either does. */
export function statedApi({ provider, settings }: AccessSource, served: readonly Api[]): Api | undefined {
  const { api, model } = settings;
  if (api === undefined) return /claude|anthropic/i.test(model) ? "anthropic" : undefined;
  if (served.includes(api)) return api;
  throw new UserError(
    `Provider "${provider.name}" does not serve the ${api} API. Remove llm.api, or set it to one of ${served.join(", ")}.`,
  );
}

/** On Azure and Bedrock, the API that an address or an OpenAI model's name points to. */
export function impliedApi({ route, path }: BaseUrl, model: string, hasResponses: boolean): Api {
  if (route !== undefined && route !== "gemini") return route;
  if (/\/anthropic(\/v1)?$/.test(path)) return "anthropic";
  // The newest of OpenAI's models take tools only on Responses, which few other models have.
  return hasResponses && isOpenAiModel(model) ? "responses" : "chat";
}

/** False for OpenAI's open models, which the clouds serve as they do other vendors'. */
export function isOpenAiModel(model: string): boolean {
  return /(^|[^a-z\d])(gpt-?\d|o\d($|-)|codex)/i.test(model);
}

/**
 * Azure and Bedrock serve each API under a path of its own, such as `usual`. An address that is whole for this API
 * is kept, and any other is cut back to its root, so that one variable serves every model.
 */
export function apiPath({ path, route }: BaseUrl, api: Api, usual: string): string {
  if (route === api) return path;
  const [ending = ""] = API_ENDING.exec(path) ?? [];
  const isOfOtherApi = ending !== "" && ending.startsWith("/anthropic") !== (api === "anthropic");
  if (!isOfOtherApi && FINAL_VERSION.test(path)) return path;
  return path.slice(0, path.length - ending.length) + usual;
}

/** The first of `variables` that is set. It becomes part of a host's name, so it must not be able to name another. */
export function hostLabel(
  { read }: AccessSource,
  variables: readonly string[],
  example: string,
): string | undefined {
  const variable = variables.find(read);
  const value = variable && read(variable);
  if (value === undefined || /^[a-z\d-]+$/i.test(value)) return value;
  throw new UserError(
    `${variable} must be a name of letters, digits and "-", such as ${example}. Set it again.`,
  );
}
