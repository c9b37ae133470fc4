import { isJsonObject, type Json } from "../base/json.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { DEFAULT_POOL_LIMITS, type PoolLimits } from "../steps/sql/postgres/use-pool.ts";

/** The config file's `worker` block. What is undefined is left to the worker's flags and defaults. */
export interface WorkerSettings {
  readonly id?: string;
  readonly labels: Readonly<Record<string, string>>;
  readonly maxActiveRuns?: number;
  readonly healthPort?: number;
  readonly postgresPool: PoolLimits;
}

export const DEFAULT_WORKER: WorkerSettings = { labels: {}, postgresPool: DEFAULT_POOL_LIMITS };

const WORKER_KEYS = ["id", "labels", "max_active_runs", "health_port", "postgres_pool"];
const POOL_KEYS = ["max_open_conns", "max_idle_conns", "conn_max_lifetime", "conn_max_idle_time"];
const SECONDS = "a whole number of seconds, or 0 for no limit";

export function snakeCase(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function checkedWorker(block: Json, path: string, warn: (text: string) => void): WorkerSettings {
  const refuse = (name: string, kind: string): never => {
    throw new UserError(`${path}: "${name}" must be ${kind}.`);
  };
  /** By their full names, such as `worker.id`. */
  const values = new Map<string, Json>();
  const read = (name: string, map: Json, keys: readonly string[]): void => {
    for (const [written, value] of Object.entries(isJsonObject(map) ? map : refuse(name, "a map"))) {
      const key = snakeCase(written);
      if (!keys.includes(key))
        warn(`${path}: "${name}.${written}" is not a setting, and is ignored.${didYouMean(key, keys)}`);
      else if (values.has(`${name}.${key}`)) refuse(`${name}.${key}`, "given once, in one spelling");
      else if (value !== null && value !== "") values.set(`${name}.${key}`, value);
    }
  };
  const whole = (
    key: string,
    kind: string,
    least = 0,
    most = Number.MAX_SAFE_INTEGER,
  ): number | undefined => {
    const value = values.get(`worker.${key}`);
    if (value === undefined) return undefined;
    const fits = typeof value === "number" && Number.isInteger(value) && value >= least && value <= most;
    return fits ? value : refuse(`worker.${key}`, kind);
  };
  read("worker", block, WORKER_KEYS);
  read("worker.postgres_pool", values.get("worker.postgres_pool") ?? {}, POOL_KEYS);
  const id = values.get("worker.id");
  const pool = DEFAULT_POOL_LIMITS;
  return {
    id: id === undefined ? undefined : (wordOf(id) ?? refuse("worker.id", "a name, such as gpu-1")),
    labels:
      labelsOf(values.get("worker.labels") ?? {}) ??
      refuse("worker.labels", "names with a value each, such as {gpu: true, region: eu}"),
    maxActiveRuns: whole("max_active_runs", "a whole number, 1 or more", 1),
    healthPort: whole("health_port", "a number from 0 to 65535", 0, 65_535),
    postgresPool: {
      maxOpenConns:
        whole("postgres_pool.max_open_conns", "a whole number, 1 or more", 1) ?? pool.maxOpenConns,
      maxIdleConns: whole("postgres_pool.max_idle_conns", "a whole number, 0 or more") ?? pool.maxIdleConns,
      connMaxLifetime: whole("postgres_pool.conn_max_lifetime", SECONDS) ?? pool.connMaxLifetime,
      connMaxIdleTime: whole("postgres_pool.conn_max_idle_time", SECONDS) ?? pool.connMaxIdleTime,
    },
  };
}

function wordOf(value: Json | undefined): string | undefined {
  return typeof value === "object" ? undefined : String(value ?? "").trim() || undefined;
}

/** A map, or `name=value` pairs in a list or between commas. */
export function labelsOf(given: Json): Record<string, string> | undefined {
  const pairs = typeof given === "string" ? given.split(",") : given;
  const entries = Array.isArray(pairs)
    ? pairs.map((pair) => /^([^=]*)=(.*)$/s.exec(wordOf(pair) ?? "")?.slice(1) ?? [])
    : isJsonObject(pairs)
      ? Object.entries(pairs)
      : [[]];
  const labels = new Map<string, string>();
  for (const [name, value] of entries.map((entry) => entry.map(wordOf))) {
    if (name === undefined || value === undefined || labels.has(name)) return undefined;
    labels.set(name, value);
  }
  return Object.fromEntries(labels);
}
