import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";

const LIMIT_KEYS = ["max_concurrency", "maxConcurrency", "max_active_runs", "maxActiveRuns"];

/**
 * The config file's `queues` as limits by name. Ours is a map of names;
 * Dagu's is a list of entries with a `name`, under `config` and beside `enabled`.
 */
export function checkedQueues(block: Json, path: string, warn: (text: string) => void): JsonObject {
  const refuse = (problem: string): never => {
    throw new UserError(`${path}: ${problem}. Write it like "queues: {batch: {max_concurrency: 2}}".`);
  };
  const listed = (list: Json[]): [string, Json][] =>
    list.map((entry) =>
      isJsonObject(entry) && (typeof entry.name === "string" || typeof entry.name === "number")
        ? [String(entry.name), entry]
        : refuse("a queue has no name"),
    );
  const named = (map: JsonObject): [string, Json][] =>
    Object.entries(map).flatMap(([name, value]): [string, Json][] => {
      if (name === "config" && !isJsonObject(value) && typeof value !== "number")
        return Array.isArray(value) ? listed(value) : [];
      if (name !== "enabled" || typeof value !== "boolean") return [[name, value]];
      if (!value) warn(`${path}: "queues.enabled" is ignored, since queues are always on.`);
      return [];
    });
  const entries = Array.isArray(block) ? listed(block) : isJsonObject(block) ? named(block) : [];
  const limits = new Map<string, number>();
  for (const [name, entry] of entries) {
    const written = limitIn(entry);
    const limit = typeof written === "string" && /^\d+$/.test(written) ? Number(written) : written;
    if (limits.has(name)) refuse(`the queue "${name}" is listed twice`);
    if (typeof limit === "number" && Number.isSafeInteger(limit) && limit >= 1) limits.set(name, limit);
    else refuse(`the queue "${name}" needs a max_concurrency of 1 or more`);
  }
  return Object.fromEntries(limits);
}

function limitIn(entry: Json): Json | undefined {
  if (!isJsonObject(entry)) return entry ?? 1;
  if (Object.keys(entry).every((key) => key === "name")) return 1;
  return LIMIT_KEYS.map((key) => entry[key]).find((limit) => limit !== undefined);
}
