// Searches of the `depends` graph.

import type { Step } from "../step.ts";

/** Edges that all searches of one graph may follow together, so that a huge graph still loads in linear time. */
const SEARCH_BUDGET = 1_000_000;

/** One path per cycle found, as `[a, b, a]` where each name waits for the next. No name is in two paths. */
export function findCycles(depends: ReadonlyMap<string, readonly string[]>): string[][] {
  const cycles: string[][] = [];
  const visited = new Set<string>();
  for (const start of depends.keys()) {
    if (visited.has(start)) continue;
    const path = [{ name: start, next: 0 }];
    const depthOnPath = new Map([[start, 0]]);
    visited.add(start);
    for (let top = path.at(-1); top !== undefined; top = path.at(-1)) {
      const dependency = depends.get(top.name)?.[top.next++];
      if (dependency === undefined) {
        depthOnPath.delete(top.name);
        path.pop();
      } else if (depthOnPath.has(dependency)) {
        const names = path.splice(depthOnPath.get(dependency) ?? 0).map(({ name }) => name);
        for (const name of names) depthOnPath.delete(name);
        cycles.push([...names, dependency]);
      } else if (!visited.has(dependency)) {
        visited.add(dependency);
        depthOnPath.set(dependency, path.length);
        path.push({ name: dependency, next: 0 });
      }
    }
  }
  return cycles;
}

export class DependencySearch {
  readonly #depends: ReadonlyMap<string, readonly string[]>;
  #budget = SEARCH_BUDGET;

  constructor(steps: readonly Step[]) {
    this.#depends = new Map(steps.map(({ name, depends }) => [name, depends]));
  }

  /** False only when it is certain that `step` does not wait for `earlier`, directly or through others. */
  mayPrecede(earlier: string, step: string): boolean {
    const reached = new Set([step]);
    for (const name of reached) {
      for (const dependency of this.#depends.get(name) ?? []) {
        if (dependency === earlier || this.#budget-- <= 0) return true;
        reached.add(dependency);
      }
    }
    return false;
  }
}
