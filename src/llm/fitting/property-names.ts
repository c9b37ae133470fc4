import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { everySchema, listAt, mapSchemas, propertiesOf } from "../../base/subschemas.ts";

/** A name for each property, at any depth, whose own is not `accepted`. No other property has it. */
export function wireNames(schema: JsonObject, accepted: RegExp): Map<string, string> {
  const taken = new Set<string>();
  everySchema(schema, (node) => {
    for (const name of Object.keys(propertiesOf(node))) taken.add(name);
    return true;
  });
  const names = new Map<string, string>();
  for (const own of [...taken].filter((name) => !accepted.test(name))) {
    const words = own.normalize("NFKD").replace(/\p{M}/gu, "").match(/\w+/g) ?? ["property"];
    const wanted = words.join("_").replace(/^(?=\d)/, "_");
    let name = wanted.slice(0, 64);
    for (let number = 2; taken.has(name); number++) name = `${wanted.slice(0, 58)}_${number}`;
    taken.add(name);
    names.set(own, name);
  }
  return names;
}

export function withNames(schema: JsonObject, names: ReadonlyMap<string, string>): JsonObject {
  if (names.size === 0) return schema;
  const renamed = (name: Json): string => names.get(String(name)) ?? String(name);
  const withKeys = (object: JsonObject, change: (value: Json, key: string) => Json): JsonObject =>
    Object.fromEntries(Object.entries(object).map(([key, value]) => [renamed(key), change(value, key)]));
  // Results and errors speak of a property by its own name.
  const explained = (property: Json, own: string): Json => {
    if (!names.has(own) || !isJsonObject(property)) return property;
    const description = [property.description, `The tool calls this ${JSON.stringify(own)}.`];
    return { ...property, description: description.filter(Boolean).join("\n") };
  };
  return mapSchemas(schema, (node) => {
    const { properties, required, dependentRequired, dependentSchemas } = node;
    return {
      ...node,
      ...(isJsonObject(properties) && { properties: withKeys(properties, explained) }),
      ...(required !== undefined && { required: listAt(node, "required").map(renamed) }),
      ...(isJsonObject(dependentSchemas) && { dependentSchemas: withKeys(dependentSchemas, (part) => part) }),
      ...(isJsonObject(dependentRequired) && {
        dependentRequired: withKeys(dependentRequired, (needs) => [needs].flat().map(renamed)),
      }),
    };
  });
}
