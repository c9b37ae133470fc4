import type { Ajv, ErrorObject, ValidateFunction } from "ajv";
import type { Json, JsonObject } from "./json.ts";
import { repairSchema } from "./repair-schema.ts";
import { errorMessage, UserError } from "./user-error.ts";

const validators = new WeakMap<JsonObject, ValidateFunction>();
const checkable = new WeakMap<JsonObject, JsonObject>();

/** What is wrong with `data` by a schema that a user wrote, a sentence each. `subject` names its root. */
export async function schemaProblems(schema: JsonObject, data: Json, subject: string): Promise<string[]> {
  const validate = validators.get(schema) ?? (await compile(schema));
  validators.set(schema, validate);
  return validate(data) ? [] : (validate.errors ?? []).map((error) => describe(error, subject));
}

/** A tool's schema as it is if it compiles, else repaired. Throws a `UserError` if it is still of no use. */
export async function checkableSchema(schema: JsonObject): Promise<JsonObject> {
  const compiled = (candidate: JsonObject): Promise<JsonObject> =>
    schemaProblems(candidate, {}, "").then(() => candidate);
  const usable =
    checkable.get(schema) ?? (await compiled(schema).catch(() => compiled(repairSchema(schema))));
  checkable.set(schema, usable);
  return usable;
}

async function compile(schema: JsonObject): Promise<ValidateFunction> {
  const { $schema: dialect, ...rules } = schema;
  const options = {
    allErrors: true,
    strict: false,
    validateFormats: false,
    ownProperties: true,
    meta: false,
  };
  // Checking against the meta-schema costs more than a short run; compiling still refuses malformed keywords.
  const settings = { ...options, validateSchema: false };
  const ajv: Pick<Ajv, "compile"> = /draft-0\d/.test(String(dialect))
    ? new (await import("ajv")).Ajv(settings)
    : new (await import("ajv/dist/2020.js")).Ajv2020(settings);
  try {
    return ajv.compile(rules);
  } catch (error) {
    throw new UserError(`The JSON Schema cannot be used: ${errorMessage(error)}. Correct the schema.`);
  }
}

function describe(error: ErrorObject, subject: string): string {
  const path = error.instancePath.split("/").slice(1);
  const named = (...last: string[]): string => `"${[...path, ...last].join(".")}"`;
  const target = path.length === 0 ? subject : named();
  switch (error.keyword) {
    case "required":
      return `${named(error.params.missingProperty)} is required`;
    case "additionalProperties":
      return `${named(error.params.additionalProperty)} is not declared`;
    case "enum":
      return `${target} must be one of ${JSON.stringify(error.params.allowedValues)}`;
    default:
      return `${target} ${error.message}`;
  }
}
