import type { JsonObject } from "../../base/json.ts";

/** A schema for each field of a type, so that a field added to the type cannot be left out of the document. */
export type Fields<Shape> = { readonly [Name in keyof Shape]-?: JsonObject };

export const TEXT: JsonObject = { type: "string" };
export const FLAG: JsonObject = { type: "boolean" };
export const COUNT: JsonObject = { type: "integer", minimum: 0 };
export const NUMBER: JsonObject = { type: "number" };
export const TIME: JsonObject = { type: "string", format: "date-time" };
export const ANY_OBJECT: JsonObject = { type: "object" };
export const TEXTS: JsonObject = listOf(TEXT);
export const TEXT_BY_NAME: JsonObject = { type: "object", additionalProperties: TEXT };

/** A title makes it one of the document's components. Fields may be added to a response, so it is left open. */
export function object<Shape>(
  title: string,
  fields: Fields<Shape>,
  optional: readonly (keyof Shape)[] = [],
): JsonObject {
  const required = Object.keys(fields).filter((name) => !optional.includes(name as keyof Shape));
  return { title, type: "object", properties: fields as JsonObject, required };
}

/** Every field is optional, and an unknown one is refused: it is more likely a slip than something to ignore. */
export function request<Shape>(title: string, fields: Fields<Shape>): JsonObject {
  return { title, type: "object", properties: fields as JsonObject, additionalProperties: false };
}

export function listOf(items: JsonObject): JsonObject {
  return { type: "array", items };
}

export function orNull(schema: JsonObject): JsonObject {
  return { anyOf: [schema, { type: "null" }] };
}

export function words(...allowed: readonly string[]): JsonObject {
  return { type: "string", enum: [...allowed] };
}

export function described(schema: JsonObject, description: string): JsonObject {
  return { ...schema, description };
}
