import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import type { Step } from "../dag/step.ts";
import type { Executors } from "./executor.ts";
import type { DagFinder, LoadedDag } from "./host.ts";

const CONTAINER_ACTIONS = ["shell", "exec", "docker.run", "container.run", "harness.run"];

/** Refuses, before anything runs, a DAG that needs something this version cannot do. */
export function checkRunnable(dag: Dag, executors: Executors): void {
  const needs = new Set(dag.unsupported);
  for (const step of everyStep(dag)) {
    if (!executors.has(step.action)) needs.add(`action: ${step.action}`);
    if (step.container !== undefined && !CONTAINER_ACTIONS.includes(step.action))
      needs.add(`a container for ${step.action}`);
  }
  if (needs.size > 0) throw notSupported(dag.name, [...needs]);
}

/** A top-level DAG and those that it calls by a literal name, each as it would run. */
export function withCallees(root: LoadedDag, finder: DagFinder): Dag[] {
  const identity = ({ dag, file }: LoadedDag): string => `${dag.name} ${file.path}`;
  const found = new Map([[identity(root), root]]);
  for (const caller of found.values()) {
    for (const { action, options } of everyStep(caller.dag)) {
      const callee = action === "dag.run" ? findIfThere(String(options.dag), caller, finder) : undefined;
      if (callee && !found.has(identity(callee)))
        found.set(identity(callee), { ...callee, dag: asChild(callee.dag) });
    }
  }
  return [...found.values()].map(({ dag }) => dag);
}

export function asChild(dag: Dag): Dag {
  return { ...dag, baseHandlers: {} };
}

/** A DAG that is absent or broken now may be written by an earlier step. */
export function findIfThere(name: string, from: LoadedDag, finder: DagFinder): LoadedDag | undefined {
  try {
    return name.includes("$") ? undefined : finder.find(name, from);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function notSupported(subject: string, needs: readonly string[]): UserError {
  return new UserError(
    `${subject} needs ${needs.join(", ")}, which this version of dagwright loads but cannot run, so it was not started. ` +
      "Remove that part, or do its work in a shell step.",
  );
}

/** Steps, handlers and the bodies of foreach steps. */
export function everyStep(dag: Dag): Step[] {
  const withBody = (step: Step): Step[] => [step, ...(step.foreach?.steps.flatMap(withBody) ?? [])];
  return [...dag.steps, ...Object.values({ ...dag.baseHandlers, ...dag.handlers })].flatMap(withBody);
}
