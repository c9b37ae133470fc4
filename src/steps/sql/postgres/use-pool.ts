import type { Executor } from "../../../runtime/executor.ts";
import type { PoolLimits, PostgresPool } from "./pool.ts";

export type { PoolLimits };

export const DEFAULT_POOL_LIMITS: PoolLimits = {
  maxOpenConns: 25,
  maxIdleConns: 5,
  connMaxLifetime: 300,
  connMaxIdleTime: 60,
};

export interface PooledSteps {
  /** By action, for `withExecutors`. */
  readonly executors: Readonly<Record<string, Executor>>;
  /** Idle connections keep the process alive until this is called. */
  close(): Promise<void>;
}

/** PostgreSQL steps that share connections. Nothing is loaded or opened until one runs. */
export function usePostgresPool(limits: PoolLimits): PooledSteps {
  let pool: Promise<PostgresPool> | undefined;
  const run: Executor = async (context) => {
    pool ??= import("./pool.ts").then(({ PostgresPool }) => new PostgresPool(limits));
    return (await import("./executor.ts")).runPostgres(context, (await pool).lend);
  };
  return {
    executors: { "postgres.query": run, "postgres.import": run },
    close: async () => (await pool)?.close(),
  };
}
