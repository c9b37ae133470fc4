import {
  isJsonObject,
  type Json,
  type JsonObject,
  joinJson,
  splitJson,
  tryParseJson,
} from "../../base/json.ts";
import {
  COMBINERS,
  everySchema,
  listAt,
  mapSchemas,
  memberSchema,
  propertiesOf,
  referredTo,
} from "../../base/json-schema.ts";
import type { ToolDefinition } from "../model.ts";
import { portableSchema } from "../tool-formats.ts";
import { geminiSchema, isUntyped } from "./gemini-schema.ts";

/** Whose limits a schema must keep. `gemini` is for a gateway, since Gemini's own API is sent JSON Schema. */
export type SchemaDialect = "portable" | "claude" | "gemini";

const PROPERTY_NAMES: Readonly<Record<SchemaDialect, RegExp>> = {
  portable: /^/,
  claude: /^[\w.-]{1,64}$/,
  gemini: /^[A-Za-z_]\w{0,63}$/,
};

/** A tool as a provider is told of it. Both functions take and give the JSON text of a call's arguments. */
export interface FittedTool {
  readonly definition: ToolDefinition;
  fromWire(text: string): string;
  toWire(text: string): string;
}

/** Throws a `UserError` if the schema cannot be repaired. */
export function fitTool(
  { name, description, parameters }: ToolDefinition,
  dialect: SchemaDialect,
): FittedTool {
  const own = portableSchema(parameters);
  const names = wireNames(own, PROPERTY_NAMES[dialect]);
  const ownNames = new Map([...names].map(([ownName, wireName]) => [wireName, ownName]));
  const renamed = withNames(own, names);
  const isGemini = dialect === "gemini";

  /** Follows the schema, so that the keys of a free-form object are left alone. Works on text, which keeps digits. */
  function translated(json: string, schemas: readonly Json[], isToWire: boolean): string {
    const nodes = withBranches(schemas, own);
    if (isGemini && nodes.every(isUntyped)) return isToWire ? quoted(json) : unquoted(json);
    if (nodes.length === 0 || !/^[[{]/.test(json)) return json;
    const declares = (key: string): boolean => nodes.some((node) => Object.hasOwn(propertiesOf(node), key));
    const members = splitJson(json);
    const changed = members.map(({ key, json: member }, index) => {
      const meant = key === undefined || isToWire ? key : ownNames.get(key);
      const isRenamed = meant !== undefined && names.has(meant) && declares(meant);
      const ownKey = isRenamed ? meant : key;
      const inner = nodes.flatMap((node) => memberSchema(node, ownKey ?? index) ?? []);
      const isDescribed = ownKey === undefined || declares(ownKey) || !isGemini;
      return {
        key: isRenamed && isToWire ? names.get(meant) : ownKey,
        json: isDescribed ? translated(member, inner, isToWire) : member,
      };
    });
    const isSame = changed.every(
      ({ key, json }, index) => key === members[index]?.key && json === members[index]?.json,
    );
    return isSame ? json : joinJson(json, changed);
  }

  const translator = (isToWire: boolean) => (text: string) =>
    (names.size > 0 || isGemini) && isJsonObject(tryParseJson(text))
      ? translated(text.trim(), [own], isToWire)
      : text;
  return {
    definition: { name, description, parameters: isGemini ? geminiSchema(renamed) : renamed },
    fromWire: translator(false),
    toWire: translator(true),
  };
}

/** These schemas, and all that they refer to or combine. */
function withBranches(schemas: readonly Json[], root: JsonObject): JsonObject[] {
  const nodes = new Set(schemas.filter(isJsonObject));
  for (const node of nodes) {
    const parts = [
      referredTo(root, node.$ref),
      node.then,
      node.else,
      ...COMBINERS.flatMap((key) => listAt(node, key)),
    ];
    for (const part of parts) if (isJsonObject(part)) nodes.add(part);
  }
  return [...nodes];
}

/** A value of any type is asked for as JSON text. A model may still send a plain string, or the value itself. */
function unquoted(json: string): string {
  const value = JSON.parse(json) as Json;
  return typeof value === "string" && tryParseJson(value) !== undefined ? value.trim() : json;
}

function quoted(json: string): string {
  return json.startsWith('"') && unquoted(json) === json ? json : JSON.stringify(json);
}

/** A name for each property, at any depth, whose own is not `accepted`. No other property has it. */
function wireNames(schema: JsonObject, accepted: RegExp): Map<string, string> {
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

function withNames(schema: JsonObject, names: ReadonlyMap<string, string>): JsonObject {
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
