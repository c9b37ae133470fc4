import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { listAt, propertiesOf, referredTo } from "../../base/json-schema.ts";

/** The keywords that Gemini takes on each type. */
const KEPT: Readonly<Record<string, readonly string[]>> = {
  string: ["minLength", "maxLength", "pattern"],
  integer: ["minimum", "maximum"],
  number: ["minimum", "maximum"],
  array: ["minItems", "maxItems"],
};
/** It may refuse these, so they are put in the description. */
const DESCRIBED = ["default", "format", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "uniqueItems"];
/** Each use of a definition is a copy, so a small schema can unfold into a vast one. */
const MOST_COPIES = 500;

/**
 * A portable schema in the subset of OpenAPI that Gemini takes when a gateway passes it on as `parameters`: one type
 * for each value, no references, and only strings in an `enum`. A value that this cannot describe is asked for as JSON text.
 */
export function geminiSchema(root: JsonObject): JsonObject {
  let copies = 0;

  function converted(schema: Json | undefined, above: readonly Json[]): JsonObject {
    const node = isJsonObject(schema) ? schema : {};
    const { $ref, allOf: _all, anyOf: _any, oneOf: _one, ...own } = node;
    const target = referredTo(root, $ref);
    if (target !== undefined) {
      if (above.includes(target) || ++copies > MOST_COPIES) return asText(node, "A JSON value");
      const { $ref: _ref, ...rest } = node;
      return converted(merged(target, rest), [...above, target]);
    }
    const [part, ...otherParts] = listAt(node, "allOf");
    if (part !== undefined) {
      const included = isJsonObject(part) ? referredTo(root, part.$ref) : undefined;
      const rest = { ...node, allOf: otherParts };
      if (included === undefined) return converted(merged(part, rest), above);
      if (above.includes(included) || ++copies > MOST_COPIES) return asText(node, "A JSON value");
      return converted(merged(included, rest), [...above, included]);
    }
    const branches = [...listAt(node, "anyOf"), ...listAt(node, "oneOf")];
    if (branches.length > 0) return union(branches.map((branch) => converted(merged(own, branch), above)));
    const types = typesOf(own);
    if (types.length === 0) return asText(own, "Any JSON value");
    return union(types.map((type) => ofType(type, own, above)));
  }

  function ofType(type: string, node: JsonObject, above: readonly Json[]): JsonObject {
    const properties = Object.entries(propertiesOf(node)).filter(([, property]) => property !== false);
    if (type === "object" && properties.length === 0) return asText(node, "A JSON object");
    const values = valuesOf(node).filter((value) => value !== null);
    const isEnum =
      type === "string" && values.length > 0 && values.every((value) => typeof value === "string" && value);
    const notes = [
      ...(values.length > 0 && !isEnum ? [`One of: ${JSON.stringify(values)}.`] : []),
      ...DESCRIBED.flatMap((keyword) =>
        (node[keyword] ?? null) !== null ? `${keyword}: ${JSON.stringify(node[keyword])}.` : [],
      ),
    ];
    const plain = {
      type,
      ...described(node, notes),
      ...Object.fromEntries(Object.entries(node).filter(([keyword]) => KEPT[type]?.includes(keyword))),
      ...(isEnum && { enum: values }),
    };
    if (type === "array") {
      const items = [...listAt(node, "prefixItems"), ...(isOpen(node.items) ? [] : [node.items ?? {}])];
      return {
        ...plain,
        items:
          items.length > 0
            ? standalone(union(items.map((item) => converted(item, above))))
            : converted({}, above),
      };
    }
    if (type !== "object") return plain;
    const required = listAt(node, "required").filter((name) =>
      properties.some(([declared]) => declared === name),
    );
    return {
      ...plain,
      properties: Object.fromEntries(
        properties.map(([name, property]) => [name, standalone(converted(property, above))]),
      ),
      ...(required.length > 0 && { required }),
    };
  }

  // An object without properties is refused, so a tool that takes nothing has no schema.
  return Object.keys(propertiesOf(root)).length === 0 ? {} : ofType("object", root, [root]);
}

/** Whether `geminiSchema` finds nothing in a schema to tell a value's type by. */
export function isUntyped(node: JsonObject): boolean {
  return typesOf(node).every((type) => type === "null");
}

function isOpen(items: Json | undefined): boolean {
  return !isJsonObject(items) || Object.keys(items).length === 0;
}

function valuesOf(node: JsonObject): Json[] {
  return node.const === undefined ? listAt(node, "enum") : [node.const];
}

function typesOf(node: JsonObject): string[] {
  if (node.type !== undefined) return [node.type].flat().map(String);
  if (node.properties !== undefined) return ["object"];
  if (node.items !== undefined || node.prefixItems !== undefined) return ["array"];
  const typeOf = (value: Json): string =>
    value === null ? "null" : Array.isArray(value) ? "array" : typeof value;
  return [...new Set(valuesOf(node).map(typeOf))];
}

/** Two schemas that both hold, as one. Where they differ the second wins, which may allow more. */
function merged(first: Json, second: Json): JsonObject {
  const [a, b] = [isJsonObject(first) ? first : {}, isJsonObject(second) ? second : {}];
  const properties = { ...propertiesOf(a), ...propertiesOf(b) };
  return {
    ...a,
    ...b,
    ...(Object.keys(properties).length > 0 && { properties }),
    required: [...new Set([...listAt(a, "required"), ...listAt(b, "required")])],
    allOf: [...listAt(a, "allOf"), ...listAt(b, "allOf")],
  };
}

/** Nothing may stand beside `anyOf`, and null is a flag and not a type. */
function union(branches: readonly JsonObject[]): JsonObject {
  const flat = branches.flatMap((branch) => (branch.anyOf ? (branch.anyOf as JsonObject[]) : [branch]));
  const distinct = [...new Map(flat.map((branch) => [JSON.stringify(branch), branch])).values()];
  const typed = distinct.filter(({ type }) => type !== "null");
  const [first, ...others] = typed;
  if (first === undefined) return { type: "null" };
  const flagged = typed.length < distinct.length ? { ...first, nullable: true } : first;
  return others.length === 0 ? flagged : { anyOf: [flagged, ...others] };
}

/** The type null is dropped from a union, and cannot stand alone. */
function standalone(schema: JsonObject): JsonObject {
  return schema.type === "null" ? asText({}, "The value null") : schema;
}

function asText(node: JsonObject, what: string): JsonObject {
  return { type: "string", ...described(node, [`${what}, written as JSON text.`]) };
}

function described({ description }: JsonObject, notes: readonly string[]): JsonObject {
  const text = [description, ...notes].filter(Boolean).join("\n");
  return text === "" ? {} : { description: text };
}
