import { linePattern } from "../../base/line-pattern.ts";
import type { Executor } from "../../runtime/executor.ts";
import { expand } from "../../values/expand.ts";

/** Only reports. The choice is made by the preconditions that the loader gives each target. */
export const runRouter: Executor = async ({ step, scope, stdout }) => {
  const { value, routes } = step.options as { value: string; routes: Record<string, string[]> };
  const { text } = expand(value, scope);
  stdout.write(`Routing on: ${text}\n`);
  for (const [pattern, targets] of Object.entries(routes)) {
    const taken = text.split(/\r?\n/).some(await linePattern(pattern, "whole"));
    if (taken) stdout.write(`${pattern} -> ${[targets].flat().join(", ")}\n`);
  }
  return {};
};
