import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import type { Adapter, ModelTarget } from "./adapter.ts";
import { resolveEndpoint } from "./endpoint.ts";
import { checkExtraBody } from "./extra-body.ts";
import { withFittedTools } from "./fitting/fitting-model.ts";
import type { Model, ModelEnvironment, ModelSettings } from "./model.ts";
import { rulesFor } from "./model-rules.ts";
import { loadPricing } from "./pricing.ts";
import { findProvider, PROVIDER_NAMES, type Provider, SCRIPTED_PROVIDER } from "./providers.ts";
import { remoteModel } from "./remote-model.ts";
import { ServerMemory } from "./server-facts.ts";
import { proxyDispatcher } from "./transport.ts";
import { checkWebSearch, noSearchError } from "./web-search.ts";

interface ModelDeps extends ModelEnvironment {
  /** Without it, what a model learns of its server goes no further. */
  readonly memory?: ServerMemory;
}

/** Makes no request. Throws a `UserError` for whatever can be known to be wrong beforehand. */
export async function createModel(settings: ModelSettings, environment: ModelDeps): Promise<Model> {
  const name = settings.provider.trim().toLowerCase();
  if (name === SCRIPTED_PROVIDER) {
    if (settings.webSearch) throw noSearchError(name);
    const { loadScriptedModel } = await import("./scripted.ts");
    return loadScriptedModel(settings, environment.folder, environment.script);
  }
  const provider = findProvider(name);
  if (provider === undefined) {
    const problem = name ? `Unknown provider "${settings.provider}".` : "llm.provider is not set.";
    throw new UserError(
      `${problem}${didYouMean(name, PROVIDER_NAMES)} The providers are ${PROVIDER_NAMES.join(", ")}.`,
    );
  }
  if (!settings.model.trim()) {
    throw new UserError(
      `Provider "${name}" needs a model. Set llm.model, for example to ${provider.defaultModel}.`,
    );
  }
  if (settings.extraBody) checkExtraBody(settings.extraBody);
  const target = targetOf(provider, settings, environment);
  const model = await openRemote(target, environment);
  if (!takesToolsOnlyOnResponses(target)) return withFittedTools(model, target);
  const forTools = await openRemote(
    targetOf(provider, { ...settings, api: "responses" }, environment),
    environment,
  );
  const stream: Model["stream"] = (request) => (request.tools.length > 0 ? forTools : model).stream(request);
  return withFittedTools({ ...model, stream }, target);
}

function targetOf(provider: Provider, settings: ModelSettings, environment: ModelEnvironment): ModelTarget {
  const endpoint = resolveEndpoint(provider, settings, environment);
  if (settings.webSearch) checkWebSearch(settings.webSearch, endpoint);
  return { settings, endpoint, rules: rulesFor(settings, endpoint, environment) };
}

/** True behind a gateway, where the default API is Chat Completions, unless the author chose that. */
function takesToolsOnlyOnResponses({ settings, endpoint, rules }: ModelTarget): boolean {
  const isDefault = endpoint.api === "chat" && settings.api === undefined && settings.toolMode !== "json";
  return isDefault && !rules.tools_with_reasoning && !rules.thinking_off;
}

async function openRemote(target: ModelTarget, environment: ModelDeps): Promise<Model> {
  const { settings, endpoint } = target;
  const [adapter, pricing, proxy] = await Promise.all([
    loadAdapter(target),
    loadPricing(settings, endpoint),
    proxyDispatcher(endpoint.baseUrl, environment.proxies),
  ]);
  const facts = (environment.memory ?? new ServerMemory()).of(endpoint.baseUrl, endpoint.api, settings.model);
  return remoteModel(target, adapter, pricing, proxy, facts);
}

async function loadAdapter(target: ModelTarget): Promise<Adapter> {
  switch (target.endpoint.api) {
    case "anthropic":
      return (await import("./anthropic/adapter.ts")).anthropicAdapter(target);
    case "chat":
      return (await import("./openai/chat.ts")).chatAdapter(target);
    case "responses":
      return (await import("./openai/responses.ts")).responsesAdapter(target);
    case "gemini":
      return (await import("./gemini/adapter.ts")).geminiAdapter(target);
  }
}
