import { isJsonObject, type Json, type JsonObject, jsonToText } from "../../base/json.ts";

/** One property of an object's JSON Schema. */
export interface Property {
  readonly name: string;
  readonly schema: JsonObject;
  readonly required: boolean;
  readonly type: string;
  readonly description: string;
  readonly byDefault: string | undefined;
  readonly choices: readonly string[] | undefined;
  /** Its bounds and pattern, in words. */
  readonly limits: string;
}

const LIMITS = {
  minimum: "at least",
  maximum: "at most",
  exclusiveMinimum: "above",
  exclusiveMaximum: "below",
  minLength: "shortest",
  maxLength: "longest",
  pattern: "matches",
  format: "format",
};

export function propertiesOf(root: JsonObject | null | undefined): Property[] {
  const required = Array.isArray(root?.required) ? root.required : [];
  return Object.entries(isJsonObject(root?.properties) ? root.properties : {}).map(([name, given]) => {
    const schema = isJsonObject(given) ? given : {};
    const limits = Object.entries(LIMITS).flatMap(([key, said]) =>
      schema[key] === undefined ? [] : `${said} ${jsonToText(schema[key])}`,
    );
    return {
      name,
      schema,
      required: required.includes(name),
      type: typeOf(schema),
      description: typeof schema.description === "string" ? schema.description : "",
      byDefault: schema.default === undefined ? undefined : jsonToText(schema.default),
      choices: Array.isArray(schema.enum) ? schema.enum.map(jsonToText) : undefined,
      limits: limits.join(", "),
    };
  });
}

function typeOf(schema: Json | undefined): string {
  if (!isJsonObject(schema)) return "any";
  const ofChoices = Array.isArray(schema.enum)
    ? schema.enum.map((choice) => ({ type: typeof choice }))
    : undefined;
  const options = schema.anyOf ?? schema.oneOf ?? ofChoices;
  if (schema.type === undefined)
    return Array.isArray(options) ? [...new Set(options.map(typeOf))].join(" | ") : "any";
  if (schema.type === "array" && schema.items) return `array of ${typeOf(schema.items)}`;
  return [schema.type].flat().map(jsonToText).join(" | ");
}
