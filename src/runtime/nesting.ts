import { UserError } from "../base/user-error.ts";
import type { LoadedDag } from "./host.ts";

const MAX_DEPTH = 32;
const MAX_RUNS_IN_RECURSION = 1000;
const REMEDY = "Check for a DAG that calls itself without end";
const REFUSAL = new RegExp(`(?:Child runs are nested|\\S+ calls itself with) [^.]*\\. ${REMEDY}[^.]*\\.`);

/** A run, as far as its place in the family goes. */
interface Caller {
  readonly loaded: LoadedDag;
  readonly depth: number;
  readonly parent?: Caller;
  readonly above?: readonly string[];
}

/**
 * Stops runaway recursion in one family of runs. Depth alone would not: a DAG that calls itself twice, or
 * retries the call, makes billions of runs within the limit.
 */
export class NestingGuard {
  #refusal: string | undefined;

  check(caller: Caller, callee: LoadedDag, runsInProgress: number): void {
    const tooDeep = caller.depth >= MAX_DEPTH;
    if (!tooDeep && !isAmong(callee, caller)) return;
    if (tooDeep) this.#refusal = `Child runs are nested deeper than the limit of ${MAX_DEPTH}. ${REMEDY}.`;
    if (runsInProgress >= MAX_RUNS_IN_RECURSION) {
      this.#refusal ??= `${callee.dag.name} calls itself with the limit of ${MAX_RUNS_IN_RECURSION} runs in progress. ${REMEDY}, or lower max_concurrent.`;
    }
    if (this.#refusal !== undefined) throw new UserError(this.#refusal);
  }

  /** A refusal on another machine holds here too. */
  learnFrom(childError: string | undefined): void {
    if (childError?.includes(REMEDY)) this.#refusal ??= REFUSAL.exec(childError)?.[0];
  }
}

export function isAmong(callee: LoadedDag, caller: Caller): boolean {
  return lineOf(caller).includes(identity(callee));
}

/** A run and its callers, from the top. */
export function lineOf({ loaded, parent, above = [] }: Caller): string[] {
  return [...(parent ? lineOf(parent) : above), identity(loaded)];
}

function identity({ dag, file }: LoadedDag): string {
  return `${dag.name} ${file.path}`;
}
