import type { StepTypeSpec } from "../dag/step-type.ts";
import type { Executor } from "../runtime/executor.ts";

export interface StepType extends StepTypeSpec {
  /** Called on first use, so that a run pays only for what it needs. Without it the type loads but cannot run. */
  loadExecutor?(): Promise<Executor>;
}

/** For a step type that runs only on this machine, reads no option as code, and needs no special treatment. */
export const PLAIN_LOCAL_TRAITS: StepType["traits"] = {
  kind: "other",
  runsOn: ["local"],
  interprets: {},
  prints: "other",
  outputs: "any",
  resumable: false,
};
