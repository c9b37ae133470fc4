import { record } from "../dag/fields/define.ts";
import type { OldStep } from "../dag/step-type.ts";
import { Mapping } from "../dag/yaml/node.ts";
import { PLAIN_LOCAL_TRAITS, type StepType } from "./step-type.ts";

export const NOOP: StepType = {
  action: "noop",
  traits: PLAIN_LOCAL_TRAITS,
  loadExecutor: async () => async () => ({}),
  description: "Does nothing. It joins branches, publishes an `output`, or waits for an `approval`.",
  options: record("It has no options.", {}),
  oldSpelling: { types: ["noop", "hitl"], rewrite: moveIntoApproval },
};

/** The options of a `hitl` step were those of today's `approval`. */
function moveIntoApproval({ type, step, options }: OldStep): void {
  if (type !== "hitl") return;
  step.set("approval", new Mapping(options.location, options.entries()));
  options.replaceEntries([]);
}
