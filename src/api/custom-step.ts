import { coerceToSchema } from "../base/coerce.ts";
import { isJsonObject, type Json, type JsonObject, jsonToText } from "../base/json.ts";
import { propertiesOf, schemaProblems } from "../base/json-schema.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import { type Schema, text } from "../dag/fields/define.ts";
import type { Execution, OutputSink, StepContext } from "../runtime/executor.ts";
import type { StepType } from "../steps/step-type.ts";
import { expandJson } from "../values/expand.ts";
import { checkOptions, type Kinds } from "./check-options.ts";
import type { Executor } from "./types.ts";
import { withinGrace } from "./within-grace.ts";

const FIELDS: Kinds<Executor> = { description: "text", optionsSchema: "record", run: "function" };

export function customStepType<Options>(action: string, executor: Executor<Options>): StepType {
  if (typeof action !== "string" || !/^[A-Za-z][\w-]*(\.[\w-]+)*$/.test(action))
    throw new UserError(
      `"${action}" cannot be a step type. Use letters, digits, "_", "-" and ".", a letter first.`,
    );
  if (typeof executor?.run !== "function")
    throw new UserError(`The executor "${action}" needs a run function.`);
  // An instance of a class has fields of its own.
  if (Object.getPrototypeOf(executor) === Object.prototype) checkOptions(executor, FIELDS);
  const schema = JSON.parse(JSON.stringify(executor.optionsSchema ?? {})) as JsonObject;
  return {
    action,
    description: executor.description ?? "Registered by the program that runs this DAG.",
    options: writtenOptions(schema),
    loadExecutor: async () => (context) => execute(executor, schema, context),
  };
}

/** What can be checked on loading, when any value may still be a reference. Text is kept as it is written. */
function writtenOptions(schema: JsonObject): Schema {
  const fields = Object.entries(propertiesOf(schema)).map(([name, field]): [string, Schema] => [
    name,
    isJsonObject(field) && field.type === "string" ? { type: "string" } : {},
  ]);
  return {
    type: "object",
    properties: { ...Object.fromEntries(fields), command: text("What to do.") },
    required: Array.isArray(schema.required) ? schema.required.map(String) : [],
    additionalProperties: schema.additionalProperties !== false || schema.patternProperties !== undefined,
  };
}

async function execute<Options>(
  executor: Executor<Options>,
  schema: JsonObject,
  context: StepContext,
): Promise<Execution> {
  const { step, scope, workingDir, signal, stopping } = context;
  const { json, outside } = expandJson(step.options, scope);
  const filled = json as JsonObject;
  const options = (await checkedOptions(filled, schema)) as Options;
  const command = filled.command === undefined ? undefined : jsonToText(filled.command);
  let isOpen = true;
  // The log's file is closed with the step, whatever the function still does.
  const whileOpen = (sink: OutputSink): OutputSink => ({
    write: (chunk) => void (isOpen && sink.write(chunk)),
  });
  const streams = { stdout: whileOpen(context.stdout), stderr: whileOpen(context.stderr) };
  const given = { step: step.name, command, options, outside, workingDir, signal, ...streams };
  try {
    const result = (await withinGrace(() => executor.run(given), signal, stopping.graceMs)) ?? {};
    const outputs = Object.entries(result.outputs ?? {}).filter(([, value]) => value !== undefined);
    return {
      outside: outside || result.outside,
      published: new Map(outputs.map(([name, value]) => [name, jsonToText(value)])),
    };
  } catch (error) {
    // It had no chance to say where its text came from.
    return { exitCode: 1, error: errorMessage(error), outside: true };
  } finally {
    isOpen = false;
  }
}

async function checkedOptions(filled: JsonObject, schema: JsonObject): Promise<JsonObject> {
  const properties = new Map(Object.entries(propertiesOf(schema)));
  const options = Object.fromEntries(
    Object.entries(filled)
      .filter(([name]) => name !== "command" || properties.has(name))
      .map(([name, value]): [string, Json] => [name, coerceToSchema(value, properties.get(name))]),
  );
  const problems = Object.keys(schema).length === 0 ? [] : await schemaProblems(schema, options, "with");
  if (problems.length === 0) return options;
  throw new UserError(`The options do not fit: ${problems.join("; ")}. Correct the step's "with".`);
}
