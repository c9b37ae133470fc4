import { Ajv2020 } from "ajv/dist/2020.js";
import type { ApiName, ReceivedRequest } from "./turn.ts";

type Schema = Record<string, unknown>;
interface SentTool {
  readonly name: string;
  readonly schema: Schema | undefined;
}
type Rules = (tool: SentTool, index: number) => string | undefined;

const GEMINI_FIELDS = [
  ...["type", "format", "title", "description", "nullable", "enum", "default", "anyOf", "pattern", "items"],
  ...["properties", "required", "minimum", "maximum", "minLength", "maxLength", "minItems", "maxItems"],
];

let ajv: Ajv2020 | undefined;

/** The words with which the real service would refuse one of the request's tool schemas. */
export function schemaRefusal(api: ApiName, { body }: ReceivedRequest): string | undefined {
  const rules = rulesFor(api, String(body.model));
  const tools = toolsOf(body).map((tool, index) => tool && rules(tool, index));
  return tools.find((refusal) => refusal !== undefined);
}

/** A gateway passes a schema on to the model's own vendor. */
function rulesFor(api: ApiName, model: string): Rules {
  if (api === "gemini") return geminiJsonSchema;
  if (api === "anthropic" || model.includes("claude")) return claude;
  return model.includes("gemini") ? geminiOpenApi : openAi;
}

/** A provider's own tool, such as its search, keeps its place as undefined. */
function toolsOf(body: Schema): (SentTool | undefined)[] {
  return ((body.tools ?? []) as Schema[])
    .flatMap((tool) => (tool.functionDeclarations ?? tool.function ?? tool) as Schema | Schema[])
    .map(({ name, description, input_schema, parameters, parametersJsonSchema }) => {
      const schema = (input_schema ?? parameters ?? parametersJsonSchema) as Schema | undefined;
      return name && (schema || description) ? { name: String(name), schema } : undefined;
    });
}

const claude: Rules = ({ name, schema = {} }, index) => {
  const at = `tools.${index}.custom`;
  if (!/^[\w-]{1,128}$/.test(name)) return `${at}.name: String should match pattern '^[a-zA-Z0-9_-]{1,128}$'`;
  if (schema.type !== "object") return `${at}.input_schema.type: Input should be 'object'`;
  if (["oneOf", "allOf", "anyOf"].some((keyword) => keyword in schema))
    return `${at}.input_schema: input_schema does not support oneOf, allOf, or anyOf at the top level`;
  if (!isDraft2020(schema))
    return `${at}.input_schema: JSON schema is invalid. It must match JSON Schema draft 2020-12`;
  const names = nodesOf(schema).flatMap((node) => Object.keys(node.properties ?? {}));
  return names.every((key) => /^[\w.-]{1,64}$/.test(key))
    ? undefined
    : `${at}.input_schema.properties: Property keys should match pattern '^[a-zA-Z0-9_.-]{1,64}$'`;
};

const openAi: Rules = ({ name, schema }, index) => {
  if (!/^[\w-]{1,64}$/.test(name))
    return `Invalid 'tools[${index}].function.name': string does not match pattern.`;
  if (!schema) return undefined;
  const invalid = (fault: string): string => `Invalid schema for function '${name}': ${fault}.`;
  if (
    schema.type !== "object" ||
    ["oneOf", "anyOf", "allOf", "enum", "not"].some((keyword) => keyword in schema)
  )
    return invalid(
      "schema must have type 'object' and not have 'oneOf'/'anyOf'/'allOf'/'enum'/'not' at the top level",
    );
  if (!schema.properties) return invalid("In context=(), object schema missing properties");
  if (!isDraft2020(schema)) return invalid("it is not valid under any of the given schemas");
  return lacksItems(schema) ? invalid("array schema missing items") : undefined;
};

const geminiJsonSchema: Rules = ({ name, schema = {} }, index) => {
  const at = `GenerateContentRequest.tools[0].function_declarations[${index}]`;
  if (!/^[A-Za-z_][\w.:-]{0,127}$/.test(name)) return `${at}.name: Invalid function name.`;
  return lacksItems(schema) ? `${at}.parameters.items: missing field.` : undefined;
};

const geminiOpenApi: Rules = ({ schema }, index) => {
  const fault = (schema ? nodesOf(schema) : []).map(openApiFault).find(Boolean);
  return fault && `GenerateContentRequest.tools[0].function_declarations[${index}].parameters: ${fault}`;
};

function openApiFault(node: Schema): string | undefined {
  const { type, anyOf, items } = node;
  const unknown = Object.keys(node).find((keyword) => !GEMINI_FIELDS.includes(keyword));
  const names = Object.keys(node.properties ?? {});
  const values = (node.enum ?? []) as unknown[];
  if (unknown) return `Unknown name "${unknown}": Cannot find field.`;
  if (anyOf)
    return Object.keys(node).length > 1 ? "schema specified other fields alongside any_of." : undefined;
  if (Array.isArray(type) || Array.isArray(items)) return "Proto field is not repeating, cannot start list.";
  if (!type || type === "null")
    return "type: must be specified when not using one_of, any_of or all_of fields";
  if (type === "array" && !items) return "items: missing field.";
  if (type === "object" && names.length === 0) return "properties: should be non-empty for OBJECT type";
  if (values.length > 0 && type !== "string") return "enum: only allowed for STRING type";
  if (values.some((value) => typeof value !== "string" || value === "")) return "enum: cannot be empty";
  if (names.some((name) => !/^[A-Za-z_]\w{0,63}$/.test(name))) return "properties: Invalid parameter name.";
  const required = (node.required ?? []) as string[];
  return required.every((name) => names.includes(name)) ? undefined : "required: property is not defined";
}

function isDraft2020(schema: Schema): boolean {
  ajv ??= new Ajv2020({ strict: false, validateFormats: false });
  const resolves = ({ $ref }: Schema): boolean =>
    $ref === undefined ||
    String($ref)
      .split("/")
      .slice(1)
      .reduce<unknown>((held, key) => (held as Schema | undefined)?.[key], schema) !== undefined;
  return (
    ajv.validate("https://json-schema.org/draft/2020-12/schema", schema) && nodesOf(schema).every(resolves)
  );
}

function lacksItems(schema: Schema): boolean {
  return nodesOf(schema).some(({ type, items }) => [type].flat().includes("array") && items === undefined);
}

/** Apart from the product's own walk, so that a keyword which that one misses is still checked. */
function nodesOf(schema: Schema): Schema[] {
  const named = ["properties", "patternProperties", "$defs", "definitions"].flatMap((key) =>
    Object.values(schema[key] ?? {}),
  );
  const direct = ["items", "prefixItems", "additionalProperties", "anyOf", "oneOf", "allOf", "not"].flatMap(
    (key) => schema[key] ?? [],
  );
  const inner = [...named, ...direct].filter(
    (node): node is Schema => typeof node === "object" && node !== null,
  );
  return [schema, ...inner.flatMap(nodesOf)];
}
