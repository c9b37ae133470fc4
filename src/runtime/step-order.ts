import type { StepOutline } from "../store/events.ts";

export interface NumberedStep<Step> {
  readonly step: Step;
  readonly position: number;
}

interface Node<Step> extends NumberedStep<Step> {
  readonly dependents: Node<Step>[];
  pending: number;
  released: boolean;
}

/** Hands out each step once its dependencies have all been released, in the order that they became ready. */
export class Frontier<Step extends StepOutline> {
  readonly #nodes = new Map<string, Node<Step>>();
  #ready: Node<Step>[] = [];
  #taken = 0;

  constructor(steps: readonly Step[]) {
    for (const [index, step] of steps.entries()) {
      const node = {
        step,
        position: index + 1,
        dependents: [],
        pending: step.depends.length,
        released: false,
      };
      this.#nodes.set(step.name, node);
    }
    for (const node of this.#nodes.values()) {
      for (const name of node.step.depends) this.#nodes.get(name)?.dependents.push(node);
      if (node.pending === 0) this.#ready.push(node);
    }
  }

  take(): NumberedStep<Step> | undefined {
    return this.#taken < this.#ready.length ? this.#ready[this.#taken++] : undefined;
  }

  release(step: Step): void {
    const node = this.#nodes.get(step.name);
    if (!node) return;
    node.released = true;
    for (const dependent of node.dependents) {
      if (--dependent.pending === 0) this.#ready.push(dependent);
    }
  }

  /** Makes these steps available to `take` again. If one was released, `names` must include all the steps after it. */
  takeBack(names: readonly string[]): void {
    const nodes = new Set(names.flatMap((name) => this.#nodes.get(name) ?? []));
    for (const node of nodes) {
      if (node.released) for (const dependent of node.dependents) dependent.pending++;
      node.released = false;
    }
    const others = this.#ready.slice(this.#taken).filter((node) => !nodes.has(node));
    this.#ready = [...others, ...[...nodes].filter(({ pending }) => pending === 0)];
    this.#taken = 0;
  }
}

/** The steps in an order that puts each after those that it depends on. */
export function inOrder<Step extends StepOutline>(steps: readonly Step[]): Step[] {
  const frontier = new Frontier(steps);
  const ordered: Step[] = [];
  for (let next = frontier.take(); next; next = frontier.take()) {
    ordered.push(next.step);
    frontier.release(next.step);
  }
  return ordered;
}

/** The names of the steps that come after any of `names`, directly or not. */
export function downstreamOf(steps: readonly StepOutline[], names: readonly string[]): string[] {
  const reached = new Set(names);
  const after: string[] = [];
  for (const step of inOrder(steps)) {
    if (reached.has(step.name) || !step.depends.some((name) => reached.has(name))) continue;
    reached.add(step.name);
    after.push(step.name);
  }
  return after;
}
