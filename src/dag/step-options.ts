// What the specs of step types use to check their options and to rewrite older spellings.

import type { OldStep, StepCheckContext } from "./step-type.ts";
import type { MappingEntry, Scalar } from "./yaml/node.ts";

export function exactlyOne({ options, report }: StepCheckContext, first: string, second: string): void {
  if (options.has(first) !== options.has(second)) return;
  const problem = options.has(first)
    ? "cannot both be given. Keep one of them"
    : "are both missing. Give one of them";
  report.error(options.locationOf(second), `The options "${first}" and "${second}" ${problem}.`);
}

/** Turns a step's key into an option. */
export function moveToOption(old: OldStep, stepKey: string, optionKey: string): void {
  const location = old.step.locationOf(stepKey);
  const value = old.step.take(stepKey);
  if (value !== undefined) addOption(old, { key: optionKey, location, value });
}

export function moveAll(old: OldStep, moved: Readonly<Record<string, string>>): void {
  for (const [stepKey, optionKey] of Object.entries(moved)) moveToOption(old, stepKey, optionKey);
}

/** Turns each key of a step's block into an option. */
export function flatten(old: OldStep, stepKey: string): void {
  const block = old.step.take(stepKey);
  if (block === undefined) return;
  if (block.kind === "map") for (const entry of block.entries()) addOption(old, entry);
  else old.report.error(block.location, `"${stepKey}" must be a map.`);
}

export function addOption({ options, report }: OldStep, { key, location, value }: MappingEntry): void {
  if (options.has(key))
    report.error(location, `This sets the option "${key}" a second time. Keep one of the two.`);
  else options.set(key, value, location);
}

/** Removes the `command` of a step type that takes only one. */
export function takeSingleCommand({ step, report }: OldStep): Scalar | undefined {
  const [command] = step.scalars("command");
  if (step.items("command").length > (command ? 1 : 0)) {
    report.error(
      step.locationOf("command"),
      "This step type takes a single command, as text. Make a step for each.",
    );
  }
  step.take("command");
  return command;
}
