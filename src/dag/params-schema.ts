import { isJsonObject, type JsonObject, jsonToText } from "../base/json.ts";
import type { Param } from "./dag.ts";

/** The parameters that a JSON Schema declares, in its order. `defaults` beat the schema's own. */
export function paramsFromSchema(schema: JsonObject, defaults: readonly Param[]): Param[] {
  const properties = isJsonObject(schema.properties) ? schema.properties : {};
  const required = new Set(Array.isArray(schema.required) ? schema.required : []);
  const given = new Map(defaults.map((param) => [param.name, param.default]));
  const declared = Object.entries(properties).map(([name, property]): Param => {
    const own = isJsonObject(property) ? property : {};
    const byDefault =
      given.get(name) ??
      (own.default === undefined || own.default === null ? undefined : jsonToText(own.default));
    if (byDefault === undefined) return { name, required: required.has(name), schema: own };
    return { name, default: byDefault, required: false, schema: own };
  });
  const undeclared = defaults.filter(({ name }) => name === undefined || !Object.hasOwn(properties, name));
  const onlyRequired = [...required].filter(
    (name): name is string =>
      typeof name === "string" && !Object.hasOwn(properties, name) && !given.has(name),
  );
  return [...declared, ...undeclared, ...onlyRequired.map((name) => ({ name, required: true }))];
}
