import { type JsonObject, jsonToText } from "../../base/json.ts";
import type { Executor } from "../../runtime/executor.ts";
import { expandJson } from "../../values/expand.ts";

export const writeOutputs: Executor = async ({ step, scope }) => {
  const values = Object.entries(step.options.values as JsonObject);
  return {
    published: new Map(values.map(([name, value]) => [name, jsonToText(expandJson(value, scope).json)])),
  };
};
