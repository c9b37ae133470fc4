import { isJsonObject, type JsonObject, tryParseJson } from "../../base/json.ts";
import { memberOf } from "../../base/json-path.ts";
import { COMBINERS } from "../../base/subschemas.ts";
import type { AssistantPart } from "../messages.ts";
import { mapReferences } from "./mode-schemas.ts";

const MEMBER = "value";

/** Most modes insist on a plain object at the root. */
export function needsWrapper(schema: JsonObject): boolean {
  return schema.type !== "object" || [...COMBINERS, "$ref"].some((keyword) => keyword in schema);
}

export function wrapSchema(schema: JsonObject): JsonObject {
  const { $defs, ...inner } = mapReferences(schema, (path) =>
    path.startsWith("#/$defs/") ? path : path.replace(/^#(?=\/|$)/, `#/properties/${MEMBER}`),
  );
  return {
    type: "object",
    properties: { [MEMBER]: inner },
    required: [MEMBER],
    additionalProperties: false,
    ...($defs && { $defs }),
  };
}

/** The answer is cut from the text, so that its numbers keep their spelling. Any other text stays as it is. */
export function unwrapPart(part: AssistantPart): AssistantPart {
  if (part.type !== "text") return part;
  const parsed = tryParseJson(part.text);
  if (!isJsonObject(parsed) || Object.keys(parsed).length !== 1) return part;
  return { ...part, text: memberOf(part.text.trim(), MEMBER) ?? part.text };
}
