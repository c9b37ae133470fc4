import { isJsonObject, type JsonObject } from "../../base/json.ts";
import type { Executor } from "../../runtime/executor.ts";
import { expand } from "../../values/expand.ts";

export const runHumanTask: Executor = async ({ step, scope }) => {
  const { prompt, form } = step.options as { prompt: string; form?: JsonObject };
  const inputs = isJsonObject(form?.properties) ? Object.keys(form.properties) : [];
  const required = Array.isArray(form?.required) ? form.required.map(String) : [];
  return {
    status: "waiting",
    question: { kind: "task", prompt: expand(prompt, scope).text, inputs, required, form },
  };
};
