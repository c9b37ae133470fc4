import { listOf, oneOrMany, record, TEXT, text, textOrList } from "../../dag/fields/define.ts";
import { flatten, moveToOption } from "../../dag/step-options.ts";
import type { OldStep } from "../../dag/step-type.ts";
import { scalar } from "../../dag/yaml/node.ts";
import type { StepType } from "../step-type.ts";

export const SHELL_RUN: StepType = {
  action: "shell",
  traits: {
    kind: "script",
    runsOn: ["local", "container", "ssh"],
    interprets: {},
    prints: "other",
    outputs: "declared",
    resumable: false,
  },
  loadExecutor: async () => (await import("./executor.ts")).runShell,
  description: "Runs the step's `run` in a shell. The step needs no `action`.",
  options: record("How to run the commands.", {
    shell: textOrList("The shell or interpreter, with its arguments. By default the DAG's."),
    shell_args: oneOrMany("More arguments for the shell."),
    shell_packages: oneOrMany("Not supported: packages for nix-shell."),
  }),
  oldSpelling: {
    types: ["shell", "command"],
    rewrite: moveIntoRun,
    moved: { shell: "shell", shell_args: "shell_args", shell_packages: "shell_packages" },
  },
  check({ step, report }) {
    const commands = step.texts("run");
    const isBlank = step.has("run")
      ? commands.some((command) => command.trim() === "")
      : !step.has("container");
    if (isBlank) report.error(step.locationOf("run"), 'The step has no command. Put one in "run".');
  },
};

export const EXEC_RUN: StepType = {
  action: "exec",
  traits: {
    kind: "program",
    runsOn: ["local", "container", "ssh"],
    interprets: {},
    prints: "other",
    outputs: "declared",
    resumable: false,
  },
  loadExecutor: async () => (await import("./executor.ts")).runProgram,
  description: "Runs a program with no shell in between.",
  options: record(
    "What to run.",
    {
      command: text("The program."),
      args: listOf("Its arguments. Each stays one word, whatever it expands to.", TEXT),
    },
    ["command"],
  ),
  oldSpelling: { types: ["exec"], rewrite: (old) => flatten(old, "exec"), moved: { command: "command" } },
};

function moveIntoRun(old: OldStep): void {
  const { step, report } = old;
  const script = step.entry("script");
  const payload = script ?? step.entry("command");
  if (payload === undefined) {
    if (!step.has("run") && !step.has("container"))
      report.error(step.location, 'The step has no command. Put one in "run".');
    return;
  }
  if (step.has("run"))
    report.error(payload.location, `"${payload.key}" and "run" are the same setting. Keep only "run".`);
  if (script && step.has("container"))
    report.error(script.location, '"script" cannot be used with a step\'s "container". Use "run".');
  if (script && step.has("command")) {
    step.take("shell");
    moveToOption(old, "command", "shell");
  }
  step.take(payload.key);
  const { value } = payload;
  // A line break is what makes text run as a script file.
  const isOneLineScript = script && value.kind === "scalar" && !value.text.includes("\n");
  step.set("run", isOneLineScript ? scalar(`${value.text}\n`, value.location) : value, payload.location);
}
