import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { COMBINERS, everySchema, hasType, mapSchemas, propertiesOf } from "../../base/subschemas.ts";
import { withItems } from "../portable-schema.ts";

const COMMON_KEYWORDS = "type properties required items enum anyOf $ref $defs title description".split(" ");
const GEMINI_KEYWORDS = [
  ...COMMON_KEYWORDS,
  ..."additionalProperties prefixItems minItems maxItems minimum maximum format".split(" "),
];
/** Each can call for members that `properties` and `items` do not list, which a closed schema would forbid. */
const OPENING_KEYWORDS =
  "allOf if patternProperties prefixItems dependencies dependentSchemas unevaluatedProperties".split(" ");
const LONGEST_BOUND = 1000;
const DEFINITION_REFERENCE = /^#(\/\$defs\/[^/]+)?$/;

/** The schema with its definitions under `$defs`, the only place where the modes look for them. */
export function modernSchema(schema: JsonObject): JsonObject {
  const { $schema: _dialect, $id: _id, ...root } = schema;
  if (root.definitions === undefined || root.$defs !== undefined) return root;
  const { definitions, ...rest } = root;
  return mapReferences({ ...rest, $defs: definitions }, (path) =>
    path.replace(/^#\/definitions\//, "#/$defs/"),
  );
}

export function mapReferences(schema: JsonObject, change: (path: string) => string): JsonObject {
  return mapSchemas(schema, (node) =>
    typeof node.$ref === "string" ? { ...node, $ref: change(node.$ref) } : node,
  );
}

/** For strict modes, which allow only listed members. Undefined where that would forbid a wanted answer. */
export function closedSchema(schema: JsonObject): JsonObject | undefined {
  if (!everySchema(schema, canClose)) return undefined;
  return mapSchemas(schema, ({ additionalProperties: _others, ...node }) => {
    const kept = keepKeywords(node, COMMON_KEYWORDS);
    return hasType(kept, "object") ? { ...kept, additionalProperties: false } : kept;
  });
}

export function hasOnlyRequiredProperties(schema: JsonObject): boolean {
  return everySchema(schema, (node) =>
    Object.keys(propertiesOf(node)).every((name) => [node.required].flat().includes(name)),
  );
}

export function geminiSchema(schema: JsonObject): JsonObject {
  return withKeywords(schema, () => GEMINI_KEYWORDS);
}

/** For a server that compiles the schema to a grammar, which a pattern or a long bound can make it refuse. */
export function grammarSchema(schema: JsonObject): JsonObject {
  const isShort = (bound: Json | undefined): boolean => typeof bound !== "number" || bound <= LONGEST_BOUND;
  return withKeywords(schema, (node) =>
    [...GEMINI_KEYWORDS, "minLength", "maxLength"].filter(
      (keyword) => keyword !== "format" && (!/Length|Items$/.test(keyword) || isShort(node[keyword])),
    ),
  );
}

function withKeywords(schema: JsonObject, keywordsOf: (node: JsonObject) => readonly string[]): JsonObject {
  const kept = mapSchemas(schema, (node) => {
    // Without the patterns, this keyword would apply to the members that they allow.
    const { additionalProperties: _others, ...open } = node;
    return keepKeywords(node.patternProperties ? open : node, keywordsOf(node));
  });
  return withItems(kept);
}

function canClose(schema: JsonObject): boolean {
  if (OPENING_KEYWORDS.some((keyword) => keyword in schema)) return false;
  const isUnion = COMBINERS.some((keyword) => keyword in schema);
  if (isUnion || "$ref" in schema) {
    const isAlone = !("properties" in schema || "items" in schema || hasType(schema, "object"));
    return isAlone && (isUnion || DEFINITION_REFERENCE.test(String(schema.$ref)));
  }
  if (hasType(schema, "array") && !isJsonObject(schema.items)) return false;
  if (!hasType(schema, "object")) return ["type", "enum", "const"].some((keyword) => keyword in schema);
  const names = Object.keys(propertiesOf(schema));
  const listsAll = [schema.required ?? []].flat().every((name) => names.includes(String(name)));
  return names.length > 0 && listsAll && !schema.additionalProperties;
}

/** The other keywords go into the description, where the model still reads them. */
function keepKeywords(schema: JsonObject, keywords: readonly string[]): JsonObject {
  if (schema.$ref !== undefined) return { $ref: schema.$ref, ...(schema.$defs && { $defs: schema.$defs }) };
  const { const: constant, oneOf, ...rest } = schema;
  const entries = Object.entries({
    ...rest,
    ...(constant !== undefined && { enum: [constant] }),
    ...(oneOf !== undefined && { anyOf: oneOf }),
  });
  const kept = Object.fromEntries(entries.filter(([keyword]) => keywords.includes(keyword)));
  const others = entries.filter(([keyword]) => !keywords.includes(keyword));
  if (others.length === 0) return kept;
  const note = `Also: ${JSON.stringify(Object.fromEntries(others))}`;
  return { ...kept, description: [kept.description, note].filter(Boolean).join("\n") };
}
