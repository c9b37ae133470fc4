import type { Budget } from "../../conversation/budget.ts";
import type { Tool } from "../../conversation/tool.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { freeToolName, toolDefinition } from "../../tools/definition.ts";
import { outside } from "../../values/scope.ts";
import { childOf, openParams } from "./open-params.ts";
import { MOST_RUNS, type Progress } from "./progress.ts";
import { MAX_RESULT_BYTES, stepOutcome } from "./step-outcome.ts";

/** A tool for each step of an agent DAG, under a name that is not `taken`. */
export async function stepTools(
  taken: readonly string[],
  progress: Progress,
  budgets: readonly Budget[],
  context: StepContext,
): Promise<Tool[]> {
  const { loaded, callStep } = context;
  if (!callStep) throw new Error("Only the controller of an agent DAG can call steps.");
  const names = new Set(taken);
  const tools: Tool[] = [];
  for (const step of loaded.dag.steps.slice(1)) {
    const name = freeToolName(step.id ?? step.name, names);
    names.add(name);
    const child = childOf(step, context);
    if (child) context.admit(child.dag);
    const description = step.description?.trim() || child?.dag.description || `Runs the step ${step.name}.`;
    tools.push({
      definition: toolDefinition({ name, description }, await openParams(step, child)),
      asks: child?.dag.asTool.approval ? "consent" : undefined,
      maxResultBytes: MAX_RESULT_BYTES,
      async call({ callId, cutOff, texts }) {
        if (progress.runsOf(name) >= MOST_RUNS) {
          const result = `${name} has run ${MOST_RUNS} times, which is the limit. Find another way, or close the task as failed.`;
          return { status: "invalid", result };
        }
        const params = [...texts].map(([name, text]) => ({ name, value: outside(text) }));
        return stepOutcome(name, await callStep({ step, callId, cutOff, params, budgets }));
      },
    });
  }
  return tools;
}
