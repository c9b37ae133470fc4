import { isJsonObject, type Json, type JsonObject } from "./json.ts";
import { propertiesOf, referredTo } from "./subschemas.ts";
import { UserError } from "./user-error.ts";

const TYPES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    string: ["str", "text"],
    integer: ["int", "long"],
    number: ["float", "double"],
    boolean: ["bool"],
    array: ["list", "tuple"],
    object: ["dict", "map"],
    null: ["none"],
  }).flatMap(([type, aliases]) => [type, ...aliases].map((name) => [name, type])),
);

const ONE_SCHEMA = [
  ...["items", "contains", "unevaluatedItems", "additionalProperties", "unevaluatedProperties"],
  ...["propertyNames", "not", "if", "then", "else", "contentSchema"],
];
const SCHEMA_LISTS = ["allOf", "anyOf", "oneOf", "prefixItems"];
const NAMED_SCHEMAS = ["properties", "patternProperties", "dependentSchemas"];
const NUMBERS = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"];
const COUNT = /^(?:min|max)(?:Length|Items|Properties|Contains)$/;
const TEXTS = ["title", "description", "format", "$comment", "contentEncoding", "contentMediaType"];
const FLAGS = ["uniqueItems", "deprecated", "readOnly", "writeOnly"];
/** They name or hold the targets of references, which are all moved to the root's `$defs`. */
const PLACES =
  /^(?:id|definitions|\$(?:schema|id|defs|vocabulary|anchor|(?:dynamic|recursive)(?:Anchor|Ref)))$/;

/**
 * A schema in any draft or in OpenAPI's dialect as valid draft 2020-12, without the keywords whose values make no
 * sense. Every reference is to `#` or into `$defs`. Throws a `UserError` for one that leads nowhere.
 */
export function repairSchema(root: JsonObject): JsonObject {
  const names = new Map<Json, string>();

  function reference(ref: string): string {
    const target = referredTo(root, ref) ?? foundByName(root, ref);
    if (target === undefined)
      throw new UserError(`Its schema refers to "${ref}", which it does not hold. Correct the schema.`);
    if (target === root) return "#";
    if (!names.has(target)) {
      const wanted = lastName(ref).replace(/[^\w.-]/g, "_") || "_";
      const taken = new Set(names.values());
      let name = wanted;
      for (let number = 2; taken.has(name); number++) name = `${wanted}_${number}`;
      names.set(target, name);
    }
    return `#/$defs/${names.get(target)}`;
  }

  function repaired(schema: Json): Json {
    if (typeof schema === "boolean") return schema;
    if (!isJsonObject(schema)) return typeof schema === "string" ? repaired({ type: schema }) : {};
    const kept = Object.entries(upgraded(schema)).flatMap(([keyword, value]) => {
      const valid = validValue(keyword, value);
      return valid === undefined ? [] : [[keyword, valid] as const];
    });
    const { nullable, ...node } = Object.fromEntries(kept);
    return nullable === true && schema !== root ? orNull(node) : node;
  }

  function validValue(keyword: string, value: Json): Json | undefined {
    if (keyword === "const" || keyword === "default") return value;
    if (value === null || PLACES.test(keyword)) return undefined;
    if (keyword === "$ref") return typeof value === "string" ? reference(value) : undefined;
    if (ONE_SCHEMA.includes(keyword)) return repaired(value);
    if (SCHEMA_LISTS.includes(keyword))
      return [value].flat().length > 0 ? [value].flat().map(repaired) : undefined;
    if (!NAMED_SCHEMAS.includes(keyword)) return validData(keyword, value);
    const named = Object.entries(isJsonObject(value) ? value : {});
    const usable = named.filter(([name]) => keyword !== "patternProperties" || isPattern(name));
    return Object.fromEntries(usable.map(([name, schema]) => [name, repaired(schema)]));
  }

  const top = repaired(root) as JsonObject;
  const definitions: [string, Json][] = [];
  // Repairing one target may add more, which this loop reaches too.
  for (const [target, name] of names) definitions.push([name, repaired(target)]);
  return definitions.length === 0 ? top : { ...top, $defs: Object.fromEntries(definitions) };
}

/** One schema's older keywords in their present spelling. */
function upgraded(schema: JsonObject): JsonObject {
  const { additionalItems, dependencies, ...node } = schema;
  for (const [exclusive, bound] of [
    ["exclusiveMinimum", "minimum"],
    ["exclusiveMaximum", "maximum"],
  ] as const) {
    if (node[exclusive] === true) [node[exclusive], node[bound]] = [node[bound] ?? null, null];
  }
  if (Array.isArray(node.items)) [node.prefixItems, node.items] = [node.items, additionalItems ?? null];
  const flagged = Object.entries(propertiesOf(node)).flatMap(([name, property]) =>
    isJsonObject(property) && property.required === true ? name : [],
  );
  if (flagged.length > 0) node.required = [node.required ?? [], flagged].flat();
  if (isJsonObject(dependencies)) {
    const entries = Object.entries(dependencies);
    node.dependentRequired ??= Object.fromEntries(entries.filter(([, needs]) => Array.isArray(needs)));
    node.dependentSchemas ??= Object.fromEntries(entries.filter(([, needs]) => !Array.isArray(needs)));
  }
  // The properties that an unreadable pattern allows would otherwise be refused.
  if (isJsonObject(node.patternProperties) && !Object.keys(node.patternProperties).every(isPattern))
    node.additionalProperties = null;
  return node;
}

/** The value of a keyword that holds no schema, or undefined if it cannot be used. */
function validData(keyword: string, value: Json): Json | undefined {
  const when = (isValid: boolean, valid = value): Json | undefined => (isValid ? valid : undefined);
  const number = typeof value === "string" && value.trim() !== "" ? Number(value) : value;
  if (NUMBERS.includes(keyword)) return when(Number.isFinite(number), number);
  if (COUNT.test(keyword)) return when(Number.isInteger(number) && Number(number) >= 0, number);
  if (TEXTS.includes(keyword)) return when(typeof value === "string");
  if (FLAGS.includes(keyword)) return when(typeof value === "boolean");
  switch (keyword) {
    case "type": {
      const types = [...new Set([value].flat().map((name) => TYPES.get(String(name).toLowerCase()) ?? ""))];
      return when(types.length > 0 && !types.includes(""), types.length > 1 ? types : types[0]);
    }
    case "multipleOf":
      return when(Number.isFinite(number) && Number(number) > 0, number);
    case "pattern":
      return when(typeof value === "string" && isPattern(value));
    case "enum":
      return when(Array.isArray(value) && value.length > 0);
    case "examples":
      return Array.isArray(value) ? value : [value];
    case "required":
      return when(typeof value !== "boolean", namesIn(value));
    case "dependentRequired":
      return Object.fromEntries(
        Object.entries(isJsonObject(value) ? value : {}).map(([name, needs]) => [name, namesIn(needs)]),
      );
    default:
      return value;
  }
}

function namesIn(value: Json): string[] {
  return [...new Set([value].flat().filter((name) => typeof name === "string"))];
}

/** A pattern in another language's syntax is left for the tool to check. */
function isPattern(text: string): boolean {
  try {
    new RegExp(text, "u");
    return true;
  } catch {
    return false;
  }
}

/** OpenAPI's `nullable`. */
function orNull(node: JsonObject): JsonObject {
  if (["$ref", "allOf", "anyOf", "oneOf", "const"].some((keyword) => keyword in node)) {
    const { description, ...rest } = node;
    return { ...(description !== undefined && { description }), anyOf: [rest, { type: "null" }] };
  }
  return {
    ...node,
    ...(node.type !== undefined && { type: [...new Set([node.type, "null"].flat())] }),
    ...(Array.isArray(node.enum) && { enum: [...new Set([...node.enum, null])] }),
  };
}

/** A reference may be to an id or an anchor, or to a definition that moved when its schema was put inside another. */
function foundByName(value: Json, ref: string): Json | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (isJsonObject(value)) {
    if (value.$id === ref || value.id === ref || (value.$anchor && `#${value.$anchor}` === ref)) return value;
    const name = lastName(ref);
    for (const held of [value.$defs, value.definitions])
      if (ref.includes("#/") && isJsonObject(held) && Object.hasOwn(held, name)) return held[name];
  }
  for (const member of Object.values(value)) {
    const found = foundByName(member, ref);
    if (found !== undefined) return found;
  }
  return undefined;
}

function lastName(ref: string): string {
  return ref.split(/[/#]/).at(-1) ?? "";
}
