import { text } from "../../dag/fields/define.ts";
import { harnessSettings } from "../../dag/fields/integrations.ts";
import type { StepType } from "../step-type.ts";

export const HARNESS_RUN: StepType = {
  action: "harness.run",
  traits: {
    kind: "other",
    runsOn: ["local", "container"],
    interprets: {},
    prints: "model-text",
    outputs: "any",
    resumable: false,
  },
  loadExecutor: async () => (await import("./executor.ts")).runHarness,
  description: "Runs a coding agent's command-line program.",
  options: harnessSettings(
    "The task. Other keys become flags, and the DAG's `harness` gives defaults.",
    {
      prompt: text("What to ask for."),
      stdin: text("Text for the program's standard input, or for the end of its prompt if it reads none."),
    },
    ["prompt"],
  ),
  oldSpelling: { types: ["harness"], moved: { command: "prompt", script: "stdin" } },
  check({ options, root, report }) {
    if (options.has("provider") || root.map("harness")?.has("provider")) return;
    report.error(
      options.location,
      'The step has no "provider". Give one, such as claude, in its options or under "harness" at the top level.',
    );
  },
};
