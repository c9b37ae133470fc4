import type { Assignment } from "../../dag/step.ts";
import { findReferences } from "../../values/references.ts";
import type { Value } from "../../values/scope.ts";
import { type ExpandOptions, resolve as resolveReference, type Scope, withVariables } from "../../values/scope.ts";
import { mentionedNames } from "./mentions.ts";

interface Surroundings extends ExpandOptions {
  evaluate(assignment: Assignment, scope: Scope): Promise<Value>;
  /** A value that is already known to outrank the entry of that name. */
  overriding(name: string): Value | undefined;
}

/**
 * The root `env`, evaluated on demand. It may read parameters and dotenv files, while parameter defaults and
 * dotenv paths may read it, so the entries that those mention are evaluated ahead of the rest. Such an entry is
 * evaluated again only if what it reads has changed since, so that its commands do not run twice.
 */
export class RootEnv {
  readonly #entries: readonly Assignment[];
  readonly #around: Surroundings;
  readonly #known = new Map<number, { readonly inputs: string; readonly value: Value }>();

  constructor(entries: readonly Assignment[], around: Surroundings) {
    this.#entries = entries;
    this.#around = around;
  }

  /** `scope` with the entries that `text` mentions, of those before position `before`. */
  async extend(
    scope: Scope,
    text: string,
    except?: string,
    before: number = this.#entries.length,
  ): Promise<Scope> {
    const added: [string, Value][] = [];
    for (const name of mentionedNames(text)) {
      const index = this.#entries.findLastIndex((entry, at) => at < before && entry.name === name);
      const entry = this.#entries[index];
      if (!entry || name === except) continue;
      added.push([
        name,
        this.#around.overriding(name) ??
          (await this.#valueAt(index, entry, await this.extend(scope, entry.value, undefined, index))),
      ]);
    }
    return withVariables(scope, added);
  }

  /** Every entry. Each sees `scope` and the entries before it, with `stronger` laid over both. */
  async all(scope: Scope, stronger: ReadonlyMap<string, Value>): Promise<Map<string, Value>> {
    const values = new Map<string, Value>();
    // One map that grows, since a copy for each entry takes quadratic time.
    const variables = new Map([...scope.variables, ...stronger]);
    for (const [index, entry] of this.#entries.entries()) {
      const value = await this.#valueAt(index, entry, { ...scope, variables });
      values.set(entry.name, value);
      if (!stronger.has(entry.name)) variables.set(entry.name, value);
    }
    return values;
  }

  async #valueAt(index: number, entry: Assignment, scope: Scope): Promise<Value> {
    const inputs = JSON.stringify(
      findReferences(entry.value).map((reference) => resolveReference(reference, scope, this.#around)?.text),
    );
    const known = this.#known.get(index);
    const value = known?.inputs === inputs ? known.value : await this.#around.evaluate(entry, scope);
    this.#known.set(index, { inputs, value });
    return value;
  }
}
