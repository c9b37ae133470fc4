import { UserError } from "../base/user-error.ts";
import type { Endpoint } from "./endpoint.ts";
import type { ModelSettings, Price } from "./model.ts";
import { roundCost, type Usage } from "./usage.ts";

/** What a model costs and how much it can read, as far as either is known. */
export interface Pricing {
  readonly contextWindow: number | undefined;
  readonly costOf: ((usage: Usage, searches: number) => number) | undefined;
}

const TOKENS_PER_PRICE = 1_000_000;

/** What the settings say, and nothing else. */
export function statedPricing({ price, contextWindow }: ModelSettings): Pricing {
  const rates = price ? [price.input, price.output, price.cachedInput ?? 0] : [];
  if (!rates.every((rate) => Number.isFinite(rate) && rate >= 0)) {
    throw new UserError("llm.price needs input and output, in US dollars per million tokens, from 0 up.");
  }
  if (contextWindow !== undefined && !(Number.isInteger(contextWindow) && contextWindow > 0)) {
    throw new UserError("llm.context_window must be a whole number of tokens, such as 128000.");
  }
  return { contextWindow, costOf: price && ((usage) => costAt(price, usage)) };
}

/** The settings win. The bundled data is loaded only for what they leave open. */
export async function loadPricing(settings: ModelSettings, endpoint: Endpoint): Promise<Pricing> {
  const stated = statedPricing(settings);
  if (endpoint.provider === "local" || (stated.costOf && stated.contextWindow)) return stated;
  const bundled = await bundledPricing(settings.model, endpoint);
  return {
    contextWindow: stated.contextWindow ?? bundled?.contextWindow,
    costOf: stated.costOf ?? bundled?.costOf,
  };
}

export function withCost(usage: Usage, { costOf }: Pricing, searches = 0): Usage {
  if (costOf === undefined) return hasTokens(usage) ? { ...usage, unpriced: true } : usage;
  // Some servers count cached tokens apart from the prompt's, which would leave less than none uncached.
  const inputTokens = Math.max(usage.inputTokens, usage.cacheReadTokens + usage.cacheWriteTokens);
  return { ...usage, costUsd: roundCost(costOf({ ...usage, inputTokens }, searches)) };
}

export function hasTokens({ inputTokens, outputTokens }: Usage): boolean {
  return inputTokens + outputTokens > 0;
}

function costAt({ input, output, cachedInput = input }: Price, usage: Usage): number {
  const { inputTokens, outputTokens, cacheReadTokens } = usage;
  const read = (inputTokens - cacheReadTokens) * input + cacheReadTokens * cachedInput;
  return (read + outputTokens * output) / TOKENS_PER_PRICE;
}

async function bundledPricing(model: string, endpoint: Endpoint): Promise<Pricing | undefined> {
  const { calcPrice, findProvider } = await import("@pydantic/genai-prices");
  // A known host bills at its own prices, whichever API it speaks. Any other is taken to be a proxy.
  const providerId = findProvider({ providerApiUrl: endpoint.baseUrl })?.id ?? endpoint.provider;
  const listings = listingsOf(model, providerId, endpoint).flatMap(({ name, options }) => {
    const found = calcPrice({}, name, options);
    return found ? [{ name, options, contextWindow: found.model.context_window }] : [];
  });
  const [listing] = listings;
  if (listing === undefined) return undefined;
  return {
    contextWindow: listings.find(({ contextWindow }) => contextWindow)?.contextWindow,
    costOf: (usage, searches) => {
      const counts = {
        input_tokens: usage.inputTokens,
        output_tokens: usage.outputTokens,
        cache_read_tokens: usage.cacheReadTokens,
        cache_write_tokens: usage.cacheWriteTokens,
        web_searches: searches,
      };
      return calcPrice(counts, listing.name, listing.options)?.total_price ?? 0;
    },
  };
}

/** Where the data may have a model, best first. */
function listingsOf(
  model: string,
  providerId: string,
  endpoint: Endpoint,
): { name: string; options: { providerId: string } }[] {
  const own = { name: model.replace(/^(publishers\/\w+\/)?models\//, ""), options: { providerId } };
  const [, vendor, name] = /(anthropic|openai)\.(.+?)(-v\d+(:\d+)?)?$/.exec(model) ?? [];
  if (endpoint.provider !== "bedrock" || !vendor || !name) return [own];
  // The data has some of Bedrock's models only with a revision, and others only under their vendor.
  return [own, { ...own, name: `${model}-1:0` }, { name, options: { providerId: vendor } }];
}
