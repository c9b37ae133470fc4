import { didYouMean } from "../values/nearest.ts";
import { UserError } from "../values/user-error.ts";
import type { Adapter, Target } from "./adapter.ts";
import { resolveEndpoint } from "./endpoint.ts";
import { withFittedTools } from "./fitting/fitting-model.ts";
import type { Model, ModelEnvironment, ModelSettings } from "./model.ts";
import { rulesFor } from "./model-rules.ts";
import { loadPricing } from "./pricing.ts";
import { findProvider, PROVIDER_NAMES, SCRIPTED_PROVIDER } from "./providers.ts";
import { remoteModel } from "./remote-model.ts";
import { proxyDispatcher } from "./transport/proxy.ts";
import { checkWebSearch, noSearchError } from "./web-search.ts";

/** Makes no request. Throws a `UserError` for whatever can be known to be wrong beforehand. */
export async function createModel(settings: ModelSettings, environment: ModelEnvironment): Promise<Model> {
  const name = settings.provider.trim().toLowerCase();
  if (name === SCRIPTED_PROVIDER) {
    if (settings.webSearch) throw noSearchError(name);
    const { loadScriptedModel } = await import("./scripted/scripted-model.ts");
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
  const endpoint = resolveEndpoint(provider, settings, environment);
  const target: Target = { settings, endpoint, rules: rulesFor(settings, endpoint, environment) };
  if (settings.webSearch) checkWebSearch(settings.webSearch, endpoint);
  const [adapter, pricing, proxy] = await Promise.all([
    loadAdapter(target),
    loadPricing(settings, endpoint),
    proxyDispatcher(endpoint.baseUrl, environment.proxies),
  ]);
  return withFittedTools(remoteModel(target, adapter, pricing, proxy), target);
}

async function loadAdapter(target: Target): Promise<Adapter> {
  switch (target.endpoint.api) {
    case "anthropic":
      return (await import("./anthropic/adapter.ts")).anthropicAdapter(target);
    case "chat":
      return (await import("./openai/chat-adapter.ts")).chatAdapter(target);
    case "responses":
      return (await import("./openai/responses-adapter.ts")).responsesAdapter(target);
    case "gemini":
      return (await import("./gemini/adapter.ts")).geminiAdapter(target);
  }
}
