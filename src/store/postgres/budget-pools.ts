import { hash } from "node:crypto";
import type { BudgetPool } from "../../conversation/budget.ts";
import { NO_USAGE, type Usage } from "../../llm/usage.ts";
import type { Driver } from "../sql/driver.ts";
import { readState, writeState } from "../sql/state.ts";
import type { StateEntry } from "../state.ts";

const SCOPE = "dagwright:budgets";

/** Once nothing runs the journal has every figure, and fills the pool again for a run that goes on. */
export const DELETE_IDLE_POOLS: string = `DELETE FROM state WHERE scope = '${SCOPE}' AND NOT EXISTS (
  SELECT FROM runs WHERE root_run_id = state.namespace AND status IN ('queued', 'running'))`;

export function budgetPool(driver: Driver, rootRunId: string, name: string): BudgetPool {
  // A name holds a step's, which may be too long for an index.
  const key = { scope: SCOPE, namespace: rootRunId, key: hash("sha256", name) };
  return {
    name,
    read: async () => totalIn(await driver.run(() => readState(key))),
    update: (change) =>
      driver.transaction(function* () {
        yield* driver.dialect.lock(`budget ${key.key}`);
        const entry = yield* readState(key);
        const value = JSON.stringify(change(totalIn(entry)));
        yield* writeState(key, { value, hash: "", outside: false }, entry?.version ?? 0);
      }),
  };
}

function totalIn(entry: StateEntry | undefined): Usage {
  return entry ? (JSON.parse(entry.value) as Usage) : NO_USAGE;
}
