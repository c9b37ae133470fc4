import type { JsonObject } from "../../base/json.ts";
import type { OutputMode, Prompt, Target } from "../adapter.ts";
import { withItems } from "../portable-schema.ts";
import { closedSchema, geminiSchema, hasOnlyRequiredProperties, modernSchema } from "./mode-schemas.ts";
import { needsWrapper, wrapSchema } from "./wrapper.ts";

/**
 * The prompt with the schema in the provider's own mode, or undefined where that cannot carry it.
 * `isDescribed` says that the system text tells the model of the schema already.
 */
export function askByMode(
  prompt: Prompt,
  schema: JsonObject,
  target: Target,
  isDescribed = false,
): Prompt | undefined {
  const { settings, endpoint, rules } = target;
  const hasTools = prompt.tools.length > 0 || settings.webSearch !== undefined;
  if (!rules.structured_output || (hasTools && !rules.schema_with_tools)) return undefined;
  // Anthropic's search always cites, and its mode rules out citations.
  if (endpoint.api === "anthropic" && settings.webSearch) return undefined;
  // A self-hosted server takes any root, and a wrapper would differ from the description.
  if (isDescribed && rules.self_hosted)
    return { ...prompt, output: { schema, strict: false, isWrapped: false } };
  const output = modeFor(modernSchema(schema), target);
  if (output === undefined) return undefined;
  // A compatible server may ignore the mode, or enforce it without showing the model the schema.
  const isCompatible = ["chat", "responses"].includes(endpoint.api) && !endpoint.isOpenAiHost;
  return { ...(isCompatible && !isDescribed ? askInText(prompt, output.schema) : prompt), output };
}

export function askInText(prompt: Prompt, schema: JsonObject): Prompt {
  const request =
    "Your final answer must be one JSON value that matches this JSON Schema, " +
    `with no other text and no code fence:\n${JSON.stringify(schema)}`;
  return { ...prompt, system: prompt.system ? `${prompt.system}\n\n${request}` : request };
}

function modeFor(schema: JsonObject, { endpoint }: Target): OutputMode | undefined {
  if (endpoint.api === "gemini") return { schema: geminiSchema(schema), strict: true, isWrapped: false };
  const isWrapped = needsWrapper(schema);
  const rooted = isWrapped ? wrapSchema(schema) : schema;
  const closed = closedSchema(rooted);
  if (endpoint.api === "anthropic") return closed && { schema: closed, strict: true, isWrapped };
  // OpenAI's strict mode has no optional properties, and a null in place of one would not be a valid answer.
  return closed && hasOnlyRequiredProperties(closed)
    ? { schema: closed, strict: true, isWrapped }
    : { schema: withItems(rooted), strict: false, isWrapped };
}
