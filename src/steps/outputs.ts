import { type JsonObject, jsonToText } from "../base/json.ts";
import { dictionary, keepingSpelling, record } from "../dag/fields/define.ts";
import type { Execution, StepContext } from "../runtime/executor.ts";
import { expandJson } from "../values/expand.ts";
import type { StepType } from "./step-type.ts";

export const OUTPUTS_WRITE: StepType = {
  action: "outputs.write",
  traits: {
    kind: "other",
    runsOn: ["local"],
    interprets: {},
    prints: "other",
    outputs: "run",
    resumable: false,
  },
  loadExecutor: async () => writeOutputs,
  description: "Publishes values as outputs of the step and of the run.",
  options: record("What to publish.", { values: keepingSpelling(dictionary("Values by name.")) }, ["values"]),
};

async function writeOutputs({ step, scope }: StepContext): Promise<Execution> {
  const values = Object.entries(step.options.values as JsonObject);
  return {
    published: new Map(values.map(([name, value]) => [name, jsonToText(expandJson(value, scope).json)])),
  };
}
