import type { JsonObject } from "../base/json.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { formsOf } from "./check/conform.ts";
import type { Fields, Schema } from "./fields/define.ts";
import { foldKey } from "./fields/define.ts";
import { ROOT, ROOT_FIELDS } from "./fields/root.ts";
import { STEP, STEP_FIELDS, STEP_REFERENCE } from "./fields/step.ts";
import { SHELL_ACTION } from "./step-catalog.ts";
import type { StepTypeSpec } from "./step-type.ts";

/** The canonical spelling as one JSON Schema, for editors and reference tables. */
export function workflowSchema(stepTypes: readonly StepTypeSpec[]): JsonObject {
  const step = { ...stepSchema(stepTypes), allOf: stepTypes.map(optionsRule) };
  return published({
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "dagwright workflow",
    ...ROOT,
    definitions: { step },
  });
}

/** The part of the schema at a path such as `steps.retry_policy`, `http.request` or `chat.completion.thinking`. */
export function schemaAt(stepTypes: readonly StepTypeSpec[], path: string): JsonObject {
  const keys = path.split(".").filter((key) => key !== "");
  const rootKeys = keys[0] === "dag" ? keys.slice(1) : keys;
  if (rootKeys.length === 0) return workflowSchema(stepTypes);
  for (const candidate of Object.hasOwn(ROOT_FIELDS, rootKeys.join(".")) ? [] : [keys, rootKeys]) {
    const spec = stepTypes.findLast(({ action }) => `${candidate.join(".")}.`.startsWith(`${action}.`));
    if (spec === undefined) continue;
    const options = { ...spec.options, description: spec.description };
    return published(descend(options, candidate.slice(spec.action.split(".").length), path, stepTypes));
  }
  return published(descend(ROOT, rootKeys, path, stepTypes));
}

function descend(
  start: Schema,
  keys: readonly string[],
  path: string,
  stepTypes: readonly StepTypeSpec[],
): Schema {
  const resolved = (schema: Schema): Schema =>
    schema.$ref === STEP_REFERENCE.$ref
      ? { ...stepSchema(stepTypes), description: schema.description ?? STEP.description }
      : schema;
  let schema = start;
  for (const key of keys) {
    const fields = fieldsOf(schema, resolved);
    const field = Object.entries(fields).find(([name]) => foldKey(name) === foldKey(key))?.[1];
    if (field === undefined) {
      const names = Object.keys(fields);
      const actions = stepTypes.map(({ action }) => action);
      const related = actions.filter((action) => action.startsWith(`${path}.`));
      const hint =
        related.length > 0
          ? ` Use one of ${related.join(", ")}.`
          : didYouMean(path, actions) || didYouMean(key, names);
      throw new UserError(
        `The schema has no "${path}".${hint || (names.length > 0 ? ` In place of "${key}", use one of ${names.join(", ")}.` : "")}`,
      );
    }
    schema = resolved(field);
  }
  return schema.items ? { ...schema, items: resolved(schema.items) } : schema;
}

/** The named fields of a schema, looking through lists, dictionaries and alternatives. */
function fieldsOf(schema: Schema, resolved: (schema: Schema) => Schema): Fields {
  const found = formsOf(resolved(schema)).map(({ properties, items, additionalProperties }) => {
    const inner = items ?? (typeof additionalProperties === "object" ? additionalProperties : undefined);
    return properties ?? (inner ? fieldsOf(inner, resolved) : {});
  });
  return Object.fromEntries(found.flatMap((fields) => Object.entries(fields)));
}

function stepSchema(stepTypes: readonly StepTypeSpec[]): Schema {
  const known = stepTypes
    .filter(({ action }) => action !== SHELL_ACTION)
    .map(({ action, description }) => ({ const: action, description }));
  const action: Schema = {
    ...STEP_FIELDS.action,
    anyOf: [...known, { description: "An action defined under `actions`." }],
  };
  return { ...STEP, properties: { ...STEP_FIELDS, action } };
}

function optionsRule({ action, options }: StepTypeSpec): Schema {
  const applies =
    action === SHELL_ACTION
      ? { required: ["run"] }
      : { required: ["action"], properties: { action: { const: action } } };
  const required = options.required?.length ? ["with"] : undefined;
  // biome-ignore lint/suspicious/noThenProperty: "then" is a JSON Schema keyword
  return { if: applies, then: { properties: { with: options }, required } };
}

/** Without the loader's hints. */
function published(schema: Schema): JsonObject {
  // In these the keys are field names, so an option that happens to be called "loader" stays.
  const fieldMaps = new WeakSet<object>();
  const json = JSON.stringify(schema, function (this: object, key: string, value: object) {
    if (fieldMaps.has(this)) return value;
    if (key === "properties" && value) fieldMaps.add(value);
    return key === "loader" ? undefined : value;
  });
  return JSON.parse(json) as JsonObject;
}
