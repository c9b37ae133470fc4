import { jsonToText } from "../../base/json.ts";
import type { Executor } from "../../runtime/executor.ts";
import { launchProgram } from "../../values/launch.ts";
import { placeOf } from "./place.ts";

export const runProgram: Executor = async (context) => {
  if (placeOf(context) === "container")
    return (await import("../docker/executor.ts")).runInContainer(context);
  if (placeOf(context) === "ssh") return (await import("../ssh/executor.ts")).runShellOverSsh(context);
  const { step, scope, runProcess } = context;
  const { command, args = [] } = step.options as { command: string; args?: string[] };
  const words = [command, ...args.map(jsonToText)];
  const execution = await runProcess((folder) => launchProgram(words, scope, folder));
  if (execution.exitCode === 0) return execution;
  const hint = await (await import("./crlf-script.ts")).crlfHint(() => words, context);
  return hint ? { ...execution, error: `exited with code ${execution.exitCode}: ${hint}` } : execution;
};
