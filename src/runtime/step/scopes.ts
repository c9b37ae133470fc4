import type { Step } from "../../dag/step.ts";
import type { SealedValues } from "../../store/events.ts";
import type { RunState, StepState } from "../../store/run-state.ts";
import type { Value } from "../../values/scope.ts";
import { type Scope, type StepValues, withVariables } from "../../values/scope.ts";
import type { SealedValue } from "../../values/secrets.ts";

/** What a step hands down to the steps after it. */
interface Legacy {
  readonly variables: ReadonlyMap<string, { readonly value: Value; readonly order: number }>;
  readonly outside: boolean;
}

export interface StepScope {
  readonly scope: Scope;
  /** Whether an earlier step that could see outside text is an ancestor, or has been referred to so far. */
  sawOutside(): boolean;
}

const NOTHING: Legacy = { variables: new Map(), outside: false };

/** Builds steps' scopes from the journal alone, so that a resumed run sees what the first one did. */
export class StepScopes {
  readonly #state: RunState;
  readonly #base: Scope;
  readonly #unseal: (sealed: SealedValue) => Value;
  readonly #namesById: ReadonlyMap<string, string>;
  readonly #legacies = new Map<string, Legacy>();
  #root: Legacy = NOTHING;

  constructor(steps: readonly Step[], state: RunState, base: Scope, unseal: (sealed: SealedValue) => Value) {
    this.#state = state;
    this.#base = base;
    this.#unseal = unseal;
    this.#namesById = new Map(steps.flatMap(({ id, name }) => (id === undefined ? [] : [[id, name]])));
  }

  /** Call this once a step has ended, after calling it for the steps that it depends on. */
  handDown(step: Step): void {
    this.#legacies.set(step.name, merge([this.#inherited(step), this.#own(this.#state.step(step.name))]));
  }

  forStep(step: Step): StepScope {
    return this.#scope(this.#inherited(step));
  }

  /** What handlers see: every step that has ended. */
  afterAll(): StepScope {
    return this.#scope(merge([...this.#state.steps.values()].map((step) => this.#own(step))));
  }

  /** For the `init` handler, which comes before every step. */
  handDownToAll(handler: string): void {
    this.#root = this.#own(this.#state.step(handler));
  }

  #inherited(step: Step): Legacy {
    return step.depends.length === 0
      ? this.#root
      : merge(step.depends.map((name) => this.#legacies.get(name) ?? NOTHING));
  }

  #own({ result, inputs, order }: StepState): Legacy {
    const variables = Object.entries(this.#unsealAll(inputs));
    if (result.variable && result.output) variables.push([result.variable.name, this.#unseal(result.output)]);
    return {
      variables: new Map(variables.map(([name, value]) => [name, { value, order }])),
      outside: result.outside === true,
    };
  }

  #scope(legacy: Legacy): StepScope {
    let outside = legacy.outside;
    const step = (idOrName: string): StepValues | undefined => {
      const found = this.#state.steps.get(this.#namesById.get(idOrName) ?? idOrName);
      if (!found || ["not_started", "running", "retrying"].includes(found.result.status))
        return this.#base.step(idOrName);
      const { result, stdoutFile, stderrFile } = found;
      outside ||= result.outside === true;
      const outputs = this.#unsealAll({ ...result.published, ...result.declared });
      return {
        stdoutFile,
        stderrFile,
        exitCode: result.exitCode,
        output: result.output && this.#unseal(result.output),
        outputs,
      };
    };
    const variables = [...legacy.variables].map(([name, { value }]) => [name, value] as const);
    return { scope: { ...withVariables(this.#base, variables), step }, sawOutside: () => outside };
  }

  #unsealAll(values: SealedValues = {}): Record<string, Value> {
    return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, this.#unseal(value)]));
  }
}

/** Of two outputs with one name, the later wins. A lone set of variables is shared, which keeps long chains linear. */
function merge(legacies: readonly Legacy[]): Legacy {
  const outside = legacies.some((legacy) => legacy.outside);
  const [first = NOTHING.variables, ...others] = new Set(
    legacies.map(({ variables }) => variables).filter(({ size }) => size > 0),
  );
  if (others.length === 0) return { variables: first, outside };
  const variables = new Map(first);
  for (const [name, entry] of others.flatMap((other) => [...other])) {
    if (entry.order >= (variables.get(name)?.order ?? 0)) variables.set(name, entry);
  }
  return { variables, outside };
}
