import { isJsonObject, type JsonObject } from "../base/json.ts";
import { dictionary, record, text } from "../dag/fields/define.ts";
import type { Execution, StepContext } from "../runtime/executor.ts";
import { expand } from "../values/expand.ts";
import type { StepType } from "./step-type.ts";

export const HUMAN_TASK: StepType = {
  action: "human.task",
  traits: {
    kind: "human",
    runsOn: ["local"],
    interprets: {},
    prints: "other",
    outputs: "any",
    resumable: true,
  },
  loadExecutor: async () => runHumanTask,
  description: "Waits for a person, whose answers become the step's outputs.",
  options: record(
    "What to ask.",
    {
      prompt: text("The question or instruction."),
      form: dictionary("A flat JSON Schema for the answers."),
    },
    ["prompt"],
  ),
  check({ step, options, report }) {
    if (!step.has("id")) report.error(step.location, 'A human task needs an "id", by which it is answered.');
    for (const { key, location, value } of options.map("form")?.map("properties")?.entries() ?? []) {
      const type = value.kind === "map" ? value.text("type") : undefined;
      if (type === "object" || type === "array")
        report.error(location, `A form is flat, so "${key}" must be a string, number, integer or boolean.`);
    }
  },
};

async function runHumanTask({ step, scope }: StepContext): Promise<Execution> {
  const { prompt, form } = step.options as { prompt: string; form?: JsonObject };
  const inputs = isJsonObject(form?.properties) ? Object.keys(form.properties) : [];
  const required = Array.isArray(form?.required) ? form.required.map(String) : [];
  return {
    status: "waiting",
    question: { kind: "task", prompt: expand(prompt, scope).text, inputs, required, form },
  };
}
