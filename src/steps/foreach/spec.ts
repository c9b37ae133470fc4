import { record } from "../../dag/fields/define.ts";
import type { StepType } from "../step-type.ts";

export const FOREACH: StepType = {
  action: "foreach",
  loadExecutor: async () => (await import("./executor.ts")).runForeach,
  description: "Runs the steps under the step's `foreach` once per item. The step needs no `action`.",
  options: record("It has no options.", {}),
  check({ step, report }) {
    if (!step.has("foreach"))
      report.error(step.location, 'The step needs "foreach", with "items" and "steps".');
    if (step.has("run"))
      report.error(
        step.locationOf("run"),
        'A step cannot have both "run" and "foreach". Put the command in "foreach.steps".',
      );
  },
};
