import { dollars } from "../base/format.ts";
import { UserError } from "../base/user-error.ts";
import type { Model } from "../llm/model.ts";
import { addUsage, subtractUsage, type Usage } from "../llm/usage.ts";

export interface BudgetLimits {
  readonly tokens?: number;
  readonly costUsd?: number;
}

/** A budget as it is handed to another machine. */
export interface BudgetShare {
  readonly owner: string;
  readonly limits: BudgetLimits;
  readonly spent: Usage;
  /** The name of its `BudgetPool`. Absent for a run that was queued by an earlier version. */
  readonly pool?: string;
}

/** Where the processes that spend from one budget keep its total. */
export interface BudgetPool {
  readonly name: string;
  read(): Promise<Usage>;
  /** Atomic across processes. */
  update(change: (total: Usage) => Usage): Promise<void>;
}

/** What one conversation may spend, together with every conversation that its tools hold. */
export class Budget {
  readonly #owner: string;
  readonly #limits: BudgetLimits;
  readonly #name: () => string;
  /** As far as this process knows by itself. A pool may know of more. */
  #spent: Usage;
  #pool: Promise<BudgetPool> | undefined;

  /**
   * `owner` names the conversation in messages. `pool` is the one that it has, or gives the name for one, which must
   * be the same in any process that goes on with the conversation.
   */
  constructor(owner: string, limits: BudgetLimits, spent: Usage, pool: BudgetPool | (() => string)) {
    this.#owner = owner;
    this.#limits = limits;
    this.#spent = spent;
    this.#name = typeof pool === "function" ? pool : () => pool.name;
    if (typeof pool !== "function") this.#pool = Promise.resolve(pool);
  }

  async charge(usage: Usage): Promise<void> {
    this.note(usage);
    await (await this.#pool)?.update((total) => addUsage(total, usage));
  }

  /** For what another process has spent, and has charged to the pool itself. */
  note(usage: Usage): void {
    this.#spent = addUsage(this.#spent, usage);
  }

  /** From now on it is pooled. The share leaves out `usage`, which whoever takes it counts for itself. */
  async share(usage: Usage, poolNamed: (name: string) => BudgetPool): Promise<BudgetShare> {
    const spent = this.#spent;
    this.#pool ??= holdingAtLeast(poolNamed(this.#name()), spent);
    const { name } = await this.#pool;
    return { owner: this.#owner, limits: this.#limits, spent: subtractUsage(spent, usage), pool: name };
  }

  /** Throws for a model whose spending could not be counted. */
  admit({ priced, name }: Model): void {
    if (priced || this.#limits.costUsd === undefined) return;
    throw new UserError(
      `The budget of ${this.#owner} limits cost, but no price is known for the model ${name}. ` +
        "Give one as llm.price: {input, output}, in US dollars per million tokens, or use budget.tokens.",
    );
  }

  /** Throws once it is spent. */
  async check(): Promise<void> {
    const spent = this.#pool ? larger(await (await this.#pool).read(), this.#spent) : this.#spent;
    if (spent.unpriced && this.#limits.costUsd !== undefined) {
      throw new UserError(
        `The budget of ${this.#owner} limits cost, but the provider did not report what a reply used. No further request was made. Remove budget.cost_usd, and bound the step with max_tool_iterations.`,
      );
    }
    const { tokens = Infinity, costUsd = Infinity } = this.#limits;
    const used = spent.inputTokens + spent.outputTokens;
    const cost = spent.costUsd ?? 0;
    if (used < tokens && cost < costUsd) return;
    const [key, tally] =
      used >= tokens
        ? ["tokens", `${used} of ${tokens} tokens`]
        : ["cost_usd", `${dollars(cost)} of $${costUsd}`];
    throw new UserError(
      `The budget of ${this.#owner} is spent: ${tally}${spent.estimated ? ", by an estimate" : ""}. No further request was made. Raise llm.budget.${key} and start a new run.`,
    );
  }
}

/** After a takeover the pool is there already, and also holds what children that are still running have spent. */
async function holdingAtLeast(pool: BudgetPool, spent: Usage): Promise<BudgetPool> {
  await pool.update((total) => larger(total, spent));
  return pool;
}

/** Of two counts of the same spending, each of which may lack some. */
function larger(a: Usage, b: Usage): Usage {
  return {
    ...a,
    ...b,
    inputTokens: Math.max(a.inputTokens, b.inputTokens),
    outputTokens: Math.max(a.outputTokens, b.outputTokens),
    costUsd: Math.max(a.costUsd ?? 0, b.costUsd ?? 0),
  };
}
