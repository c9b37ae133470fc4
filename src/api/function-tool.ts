import type { JsonObject } from "../base/json.ts";
import { errorMessage, UserError } from "../base/user-error.ts";
import { cutOffOutcome, type Tool } from "../conversation/tool.ts";
import { toolName } from "../tools/definition.ts";
import { checkOptions, type Kinds } from "./check-options.ts";
import type { FunctionTool } from "./types.ts";
import { withinGrace } from "./within-grace.ts";

const FIELDS: Kinds<FunctionTool> = {
  name: "name",
  description: "text",
  parameters: "record",
  readOnly: "flag",
  approval: "flag",
  run: "function",
};

export function functionTool<Args>(given: FunctionTool<Args>): (graceMs: number) => Tool {
  checkOptions(given, FIELDS);
  const { name, description, readOnly, approval } = given;
  if (typeof name !== "string" || toolName(name) !== name)
    throw new UserError(
      `"${name}" cannot be a tool's name. Use up to 64 letters, digits, "_" and "-", a letter first.`,
    );
  if (
    typeof description !== "string" ||
    typeof given.run !== "function" ||
    given.parameters?.type !== "object"
  )
    throw new UserError(
      `The tool "${name}" needs a description, a run function, and parameters as a JSON Schema with type "object".`,
    );
  const parameters = JSON.parse(JSON.stringify(given.parameters)) as JsonObject;
  return (graceMs) => ({
    definition: { name, description, parameters },
    asks: approval ? "consent" : undefined,
    readOnly,
    async call({ arguments: args, cutOff, signal }) {
      if (cutOff) return cutOffOutcome(name);
      let value: unknown;
      try {
        value = await withinGrace(() => given.run(args as Args, { signal }), signal, graceMs);
      } catch (error) {
        return signal.aborted
          ? cutOffOutcome(name)
          : { status: "failed", result: `${name} failed: ${errorMessage(error)}` };
      }
      return { status: "succeeded", result: resultText(name, value) };
    },
  });
}

/** The function has had its effects, so a value that cannot be written must not read as a failure to try again. */
function resultText(name: string, value: unknown): string {
  if (typeof value === "string") return value;
  try {
    const json = JSON.stringify(value, (_, item: unknown) =>
      typeof item === "bigint" ? String(item) : item,
    );
    return json ?? `${name} completed successfully.`;
  } catch (error) {
    return `${name} completed successfully, but its result cannot be written as JSON: ${errorMessage(error)}`;
  }
}
