import { dictionary, record, text } from "../../dag/fields/define.ts";
import type { StepType } from "../step-type.ts";

export const HUMAN_TASK: StepType = {
  action: "human.task",
  loadExecutor: async () => (await import("./executor.ts")).runHumanTask,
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
