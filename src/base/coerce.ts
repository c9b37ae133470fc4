import { isJsonObject, type Json, type JsonObject, joinJson, splitJson, tryParseJson } from "./json.ts";
import { listAt, memberSchema, propertiesOf, referredTo } from "./json-schema.ts";

/**
 * Reads `"3"` as 3 or 3 as `"3"` where the schema allows only the other. Anything else is left to validation.
 * `root` holds what the schema refers to.
 */
export function coerceToSchema(value: Json, schema: Json | undefined, root: JsonObject = {}): Json {
  const other = otherReading(value);
  if (other === undefined) return value;
  // Listed values decide first, so that "3" is a number beside `enum: [all]`. Failing that, the type does.
  for (const test of [isListed, hasItsType]) {
    const allows = (reading: Json): boolean => holds(schema, root, (node) => test(node, reading));
    if (allows(value)) return value;
    if (allows(other)) return other;
  }
  return value;
}

/** `coerceToSchema` at every depth of valid JSON text. Numbers keep their spelling, and so their digits. */
export function coerceJson(json: string, schema: Json, root: JsonObject): string {
  if (schema === true) return json;
  const given = JSON.parse(json) as Json;
  const value = coerceToSchema(given, schema, root);
  const text = value === given ? json : typeof given === "string" ? given.trim() : JSON.stringify(json);
  if (typeof value !== "object" || value === null) return text;
  const members = splitJson(text);
  const coerced = members.map(({ key, json: member }, index) => ({
    key,
    json: coerceJson(member, schemaOfMember(schema, root, value, key ?? index), root),
  }));
  return coerced.every((member, index) => member.json === members[index]?.json)
    ? text
    : joinJson(text, coerced);
}

function otherReading(value: Json): Json | undefined {
  if (typeof value !== "string") return typeof value === "object" ? undefined : String(value);
  const parsed = tryParseJson(value);
  return typeof parsed === "string" ? undefined : parsed;
}

/** Whether `test` holds for a schema, for all that it includes, and for a branch of each of its unions. */
function holds(
  schema: Json | undefined,
  root: JsonObject,
  test: (node: JsonObject) => boolean,
  above: readonly Json[] = [],
): boolean {
  if (!isJsonObject(schema)) return schema !== false;
  if (above.includes(schema)) return false;
  const inner = (part: Json | undefined): boolean => holds(part, root, test, [...above, schema]);
  return (
    test(schema) &&
    [referredTo(root, schema.$ref), ...listAt(schema, "allOf")].every(inner) &&
    unionsOf(schema).every((branches) => branches.some(inner))
  );
}

/** All that a schema says of one member of `parent`, as one schema. `true` if it says nothing. */
function schemaOfMember(
  schema: Json | undefined,
  root: JsonObject,
  parent: Json,
  key: string | number,
  above: readonly Json[] = [],
): Json {
  if (!isJsonObject(schema) || above.includes(schema)) return true;
  const inner = (part: Json | undefined): Json => schemaOfMember(part, root, parent, key, [...above, schema]);
  const isMeant = (branch: Json): boolean => holds(branch, root, (node) => mayDescribe(node, parent));
  const allOf = [
    memberSchema(schema, key) ?? true,
    ...[referredTo(root, schema.$ref), ...listAt(schema, "allOf")].map(inner),
    ...unionsOf(schema).map((branches) => ({ anyOf: branches.filter(isMeant).map(inner) })),
  ].filter((part) => part !== true);
  return allOf.length > 1 ? { allOf } : (allOf[0] ?? true);
}

function unionsOf(schema: JsonObject): Json[][] {
  return [listAt(schema, "anyOf"), listAt(schema, "oneOf")].filter((branches) => branches.length > 0);
}

/** The branches of a union are told apart by their type, the members that they require, or one such as `kind`. */
function mayDescribe(node: JsonObject, value: Json): boolean {
  if (!hasItsType(node, value)) return false;
  if (!isJsonObject(value)) return true;
  const mayBe = (property: Json, member: Json): boolean =>
    !isJsonObject(property) ||
    [member, otherReading(member) ?? member].some((one) => isListed(property, one));
  return (
    listAt(node, "required").every((name) => Object.hasOwn(value, String(name))) &&
    Object.entries(propertiesOf(node)).every(
      ([name, property]) => !Object.hasOwn(value, name) || mayBe(property, value[name] ?? null),
    )
  );
}

function isListed(node: JsonObject, value: Json): boolean {
  const listed = node.const === undefined ? listAt(node, "enum") : [node.const];
  return (
    hasItsType(node, value) && (listed.length === 0 || typeof value === "object" || listed.includes(value))
  );
}

function hasItsType({ type, nullable }: JsonObject, value: Json): boolean {
  if (type === undefined || (value === null && nullable === true)) return true;
  const types = [type].flat();
  if (value === null) return types.includes("null");
  if (Array.isArray(value)) return types.includes("array");
  return types.includes(typeof value) || (Number.isInteger(value) && types.includes("integer"));
}
