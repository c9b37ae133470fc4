import type { Dag } from "../dag.ts";
import type { Report } from "../diagnostic.ts";
import { passedParams } from "../params.ts";
import { namesChildDag, type Step } from "../step.ts";
import type { Mapping } from "../yaml/node.ts";
import { Locator } from "./locator.ts";
import { isTypo } from "./reference-rules.ts";

/** Each call is compared with every parameter of its callee. */
const MOST_COMPARISONS = 1_000_000;

/** Warns of calls, within one file, that misspell a parameter or leave out a required one. */
export function checkCalls(dags: readonly Dag[], documents: readonly Mapping[], report: Report): void {
  const callees = new Map(dags.map((dag) => [dag.name, dag]));
  let budget = MOST_COMPARISONS;
  for (const [index, dag] of dags.entries()) {
    const document = documents[index];
    for (const [step, written] of document ? new Locator(dag, document).steps : []) {
      const callee = namesChildDag(step.traits) ? callees.get(String(step.options.dag)) : undefined;
      if (!callee || typeof callee.params.schema === "string") continue;
      budget -= callee.params.entries.length * (passedParams(step.options.params).length + 1);
      if (budget < 0) return;
      checkCall(step, written, { callee, modelFillsIn: dag.kind === "agent" }, report);
    }
  }
}

function checkCall(
  { options, parallel }: Step,
  written: Mapping,
  { callee, modelFillsIn }: { callee: Dag; modelFillsIn: boolean },
  report: Report,
): void {
  const given = passedParams(options.params);
  const names = new Set(given.flatMap(({ name }) => name ?? []));
  const { entries } = callee.params;
  const declared = new Set(entries.map((param) => param.name ?? param.default));
  const left = new Map(
    entries.flatMap((param) => (param.name && !names.has(param.name) ? [[param.name, param]] : [])),
  );
  const holder = written.map("with") ?? written;
  const location = holder.locationOf(holder.entry("params") ? "params" : "dag");
  for (const name of names) {
    const meant = declared.has(name) ? undefined : [...left.keys()].find((known) => isTypo(name, known));
    if (meant === undefined) continue;
    left.delete(meant);
    const at = holder.map("params")?.locationOf(name) ?? location;
    report.warn(at, `"${callee.name}" has no parameter "${name}". Did you mean "${meant}"?`);
  }

  if (modelFillsIn || (parallel && options.params === undefined)) return;
  // Values without names go to the unnamed parameters if those are enough, and else to the free ones in order.
  const positional = given.filter(({ name }) => name === undefined).length;
  const free = entries.filter((param) => !names.has(param.name ?? param.default ?? ""));
  const filled = new Set(
    free.filter(({ name }) => name === undefined).length >= positional ? [] : free.slice(0, positional),
  );
  for (const [name, param] of left) {
    if (!param.required || param.default !== undefined || param.eval !== undefined || filled.has(param))
      continue;
    report.warn(location, `"${callee.name}" requires the parameter "${name}". Add it to "params".`);
  }
}
