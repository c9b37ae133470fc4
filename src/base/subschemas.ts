import { unescape as percentDecoded } from "node:querystring";
import { isJsonObject, type Json, type JsonObject } from "./json.ts";

export const COMBINERS = ["allOf", "anyOf", "oneOf"];
const HOLDS_SCHEMAS = [
  ...COMBINERS,
  "items",
  "prefixItems",
  "additionalProperties",
  "contains",
  "propertyNames",
  "not",
  "if",
  "then",
  "else",
];
const HOLDS_NAMED_SCHEMAS = ["properties", "patternProperties", "dependentSchemas", "$defs", "definitions"];

/** Applies `change` to a schema, then to each schema left inside it. Data, such as an `enum`, is not entered. */
export function mapSchemas(schema: JsonObject, change: (schema: JsonObject) => JsonObject): JsonObject {
  const visit = (value: Json): Json => {
    if (Array.isArray(value)) return value.map(visit);
    return isJsonObject(value) ? mapSchemas(value, change) : value;
  };
  return mapValues(change(schema), (value, keyword) => {
    if (HOLDS_SCHEMAS.includes(keyword)) return visit(value);
    return HOLDS_NAMED_SCHEMAS.includes(keyword) && isJsonObject(value) ? mapValues(value, visit) : value;
  });
}

export function everySchema(root: JsonObject, test: (schema: JsonObject) => boolean): boolean {
  let holds = true;
  mapSchemas(root, (schema) => {
    holds &&= test(schema);
    return schema;
  });
  return holds;
}

export function hasType(schema: JsonObject, type: string): boolean {
  return [schema.type].flat().includes(type);
}

export function propertiesOf(schema: JsonObject): JsonObject {
  return isJsonObject(schema.properties) ? schema.properties : {};
}

function mapValues(object: JsonObject, map: (value: Json, key: string) => Json): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value, key)]));
}

/** What a reference such as `#/$defs/item` points at. */
export function referredTo(root: JsonObject, ref: Json | undefined): Json | undefined {
  if (typeof ref !== "string" || !/^#(?:\/|$)/.test(ref)) return undefined;
  let target: Json | undefined = root;
  for (const segment of ref.split("/").slice(1)) {
    const key = percentDecoded(segment).replaceAll("~1", "/").replaceAll("~0", "~");
    if (typeof target !== "object" || target === null || !Object.hasOwn(target, key)) return undefined;
    target = (target as JsonObject)[key];
  }
  return target;
}

export function listAt(schema: JsonObject, keyword: string): Json[] {
  const list = schema[keyword];
  return Array.isArray(list) ? list : [];
}

/** What a schema's own keywords say of an object's member, or of an array's item. Undefined if nothing. */
export function memberSchema(schema: JsonObject, key: string | number): Json | undefined {
  if (typeof key === "number") {
    if (Array.isArray(schema.items)) return schema.items[key] ?? schema.additionalItems;
    return listAt(schema, "prefixItems")[key] ?? schema.items;
  }
  const properties = propertiesOf(schema);
  if (Object.hasOwn(properties, key)) return properties[key];
  const patterns = Object.entries(isJsonObject(schema.patternProperties) ? schema.patternProperties : {});
  return patterns.find(([pattern]) => new RegExp(pattern, "u").test(key))?.[1] ?? schema.additionalProperties;
}
