import { isJsonObject, jsonToText } from "../../base/json.ts";
import type { Step } from "../../dag/step.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { LoadedDag } from "../../runtime/host.ts";
import { findIfThere } from "../../runtime/runnable.ts";
import { type DeclaredParams, declaredParams } from "../../runtime/setup/param-schema.ts";
import { bindParams, paramsFromText } from "../../runtime/setup/params.ts";
import { authored } from "../../values/scope.ts";

/** The child that a step calls, if it is known before the step runs. */
export function childOf({ action, options }: Step, { loaded, dags }: StepContext): LoadedDag | undefined {
  return action === "dag.run" ? findIfThere(String(options.dag), loaded, dags) : undefined;
}

/** The child's parameters that the step sets neither by name nor by position. Those of `parallel` are its items'. */
export async function openParams(
  { options, parallel }: Step,
  child: LoadedDag | undefined,
): Promise<DeclaredParams> {
  if (!child || parallel) return { entries: [] };
  const declared = await declaredParams(child);
  const written = options.params ?? "";
  const fixed = isJsonObject(written)
    ? { entries: Object.keys(written).map((name) => ({ name, value: authored("") })) }
    : paramsFromText(jsonToText(written));
  const slots = bindParams(child.dag.name, declared.entries, fixed, declared.schema !== undefined);
  return { ...declared, entries: declared.entries.filter((_, index) => !slots[index]?.value) };
}
