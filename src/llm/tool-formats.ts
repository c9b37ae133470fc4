import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { hasType, listAt, mapSchemas, propertiesOf, referredTo, repairSchema } from "../base/json-schema.ts";
import type { ToolDefinition } from "./model.ts";

/** A tool's definition as each API takes it. The adapters send these, and `dagwright tools` prints them. */
export const TOOL_FORMATS = {
  "json-schema": (tool: ToolDefinition) => tool,
  openai: (tool: ToolDefinition) => ({ type: "function" as const, function: tool }),
  // Without `strict: false` this API makes every optional parameter required.
  "openai-responses": (tool: ToolDefinition) => ({ type: "function" as const, ...tool, strict: false }),
  anthropic: ({ name, description, parameters }: ToolDefinition) => ({
    name,
    description,
    input_schema: { ...parameters, type: "object" as const },
  }),
  gemini: ({ name, description, parameters }: ToolDefinition) => ({
    name,
    description,
    parametersJsonSchema: parameters,
  }),
};

export type ToolFormat = keyof typeof TOOL_FORMATS;

/** For Chat Completions. An empty schema is left out, which is how Gemini takes a tool without parameters. */
export function chatTool(tool: ToolDefinition): {
  type: "function";
  function: Omit<ToolDefinition, "parameters"> & Partial<ToolDefinition>;
} {
  const { parameters, ...bare } = tool;
  return { type: "function", function: Object.keys(parameters).length > 0 ? tool : bare };
}

const REFUSED_AT_ROOT = ["$ref", "allOf", "anyOf", "oneOf", "not", "enum", "const"];
/** Providers compile patterns with other engines, which lack Unicode classes and these named groups. */
const JAVASCRIPT_ONLY = /\\[pP]\{|\\u\{|\(\?<\w/;

/**
 * A tool's schema as valid draft 2020-12, with the plain object at its root that providers ask for. It may allow
 * more than the original, never less. Throws a `UserError` if it cannot be repaired.
 */
export function portableSchema(schema: JsonObject): JsonObject {
  const repaired = repairSchema(schema);
  const { properties, required } = membersOf(repaired, repaired, []);
  const root = Object.fromEntries(
    Object.entries(repaired).filter(([keyword]) => !REFUSED_AT_ROOT.includes(keyword)),
  );
  const plain = { ...root, type: "object", properties, ...(required.length > 0 && { required }) };
  return mapSchemas(withItems(plain), (node) => {
    const { pattern, ...rest } = node;
    return JAVASCRIPT_ONLY.test(String(pattern)) ? rest : node;
  });
}

/** The properties of a schema and of all its branches side by side, and those that every value must have. */
function membersOf(
  schema: Json | undefined,
  root: JsonObject,
  above: readonly Json[],
): { properties: JsonObject; required: Json[] } {
  if (!isJsonObject(schema) || above.includes(schema)) return { properties: {}, required: [] };
  const inner = (part: Json | undefined): ReturnType<typeof membersOf> =>
    membersOf(part, root, [...above, schema]);
  const parts = [referredTo(root, schema.$ref), ...listAt(schema, "allOf")].map(inner);
  const branches = [...listAt(schema, "anyOf"), ...listAt(schema, "oneOf")].map(inner);
  const merged = new Map<string, Json>();
  for (const [name, property] of [...parts, ...branches].flatMap(({ properties }) =>
    Object.entries(properties),
  )) {
    const earlier = merged.get(name);
    merged.set(name, earlier === undefined ? property : { anyOf: [earlier, property] });
  }
  return {
    properties: { ...Object.fromEntries(merged), ...propertiesOf(schema) },
    required: [...new Set([...listAt(schema, "required"), ...parts.flatMap(({ required }) => required)])],
  };
}

/** Several providers refuse an array without `items`. */
export function withItems(schema: JsonObject): JsonObject {
  return mapSchemas(schema, (node) => (hasType(node, "array") ? { ...node, items: node.items ?? {} } : node));
}
