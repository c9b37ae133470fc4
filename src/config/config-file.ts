import { existsSync } from "node:fs";
import { parse } from "yaml";
import { readTextFile } from "../base/decode-text.ts";
import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { didYouMean } from "../base/nearest.ts";
import { errorMessage, settingRemedy, UserError } from "../base/user-error.ts";
import { loadDagText } from "../dag/load.ts";
import { STEP_TYPES } from "../steps/catalog.ts";
import { checkedWorker, snakeCase, type WorkerSettings } from "./worker-config.ts";

export type ExecutionMode = "local" | "distributed";

interface ConfigFile {
  readonly dags_dir?: string;
  readonly base_config?: string;
  readonly durable?: boolean;
  readonly env_passthrough?: readonly string[];
  readonly env_passthrough_prefixes?: readonly string[];
  readonly llm?: JsonObject;
  readonly chat_tools?: readonly string[];
  readonly tz?: string;
  /** How many runs of each may run at once. */
  readonly queues?: Readonly<Record<string, number>>;
  readonly default_execution_mode?: ExecutionMode;
  readonly worker?: WorkerSettings;
}

const KINDS = {
  "a path": (value: Json): boolean => typeof value === "string",
  "true or false": (value: Json): boolean => typeof value === "boolean",
  "a list of names": (value: Json): boolean =>
    Array.isArray(value) && value.every((item) => typeof item === "string" && item !== ""),
  "a map": isJsonObject,
  "a map of queues": (value: Json): boolean => typeof value === "object" && value !== null,
  "a time zone, such as Europe/Paris or UTC": isTimeZone,
  "local or distributed": (value: Json): boolean => value === "local" || value === "distributed",
};

const KEYS = new Map<string, keyof typeof KINDS>([
  ["dags_dir", "a path"],
  ["base_config", "a path"],
  ["durable", "true or false"],
  ["env_passthrough", "a list of names"],
  ["env_passthrough_prefixes", "a list of names"],
  ["llm", "a map"],
  ["chat_tools", "a list of names"],
  ["tz", "a time zone, such as Europe/Paris or UTC"],
  ["queues", "a map of queues"],
  ["default_execution_mode", "local or distributed"],
  ["worker", "a map"],
]);
const LIMIT_KEYS = ["max_concurrency", "maxConcurrency", "max_active_runs", "maxActiveRuns"];

/** A file that is absent is empty, unless the user named it. Unknown keys only warn, so that Dagu's file serves. */
export function readConfigFile(path: string, required: boolean): { config: ConfigFile; warnings: string[] } {
  if (!required && !existsSync(path)) return { config: {}, warnings: [] };
  const config: Record<string, unknown> = {};
  const warnings: string[] = [];
  const warn = (text: string): void => void warnings.push(text);
  const checked = (key: string, value: Json): Json | WorkerSettings => {
    if (key === "queues") return checkedQueues(value, path, warn);
    if (key === "worker") return checkedWorker(value, path, warn);
    return key === "llm" ? checkedLlmBlock(value, path) : value;
  };
  for (const [written, value] of Object.entries(readMap(path, warn))) {
    const key = snakeCase(written);
    const kind = KEYS.get(key);
    if (kind === undefined)
      warnings.push(`${path}: "${written}" is not a setting, and is ignored.${didYouMean(key, KEYS.keys())}`);
    else if (KINDS[kind](value)) config[key] = checked(key, value);
    else if (value !== null && !(key === "tz" && value === ""))
      throw new UserError(`${path}: "${written}" must be ${kind}.`);
  }
  return { config, warnings };
}

function isTimeZone(timeZone: Json): boolean {
  try {
    return typeof timeZone === "string" && Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

function readMap(path: string, warn: (text: string) => void): JsonObject {
  try {
    const { text, warning } = readTextFile(path);
    if (warning) warn(`${path}: ${warning}`);
    const document: unknown = parse(text.replaceAll("\r", "\n")) ?? {};
    if (isJsonObject(document)) return document;
    throw new Error("it is not a map of settings");
  } catch (error) {
    throw new UserError(
      `The config file ${path} cannot be read: ${errorMessage(error)}\n`,
      settingRemedy("Correct it, or choose another with", "--config", "configFile"),
    );
  }
}

/**
 * The config file's `queues` as limits by name. Ours is a map of names;
 * Dagu's is a list of entries with a `name`, under `config` and beside `enabled`.
 */
function checkedQueues(block: Json, path: string, warn: (text: string) => void): JsonObject {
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

/** The config file's `llm` block, read by the loader so that it has a workflow's spellings and checks. */
function checkedLlmBlock(llm: Json, configPath: string): JsonObject {
  const workflow = JSON.stringify({ name: "config", llm, steps: [{ action: "noop" }] });
  const { file, diagnostics } = loadDagText(workflow, configPath, { stepTypes: STEP_TYPES });
  if (file) return file.dags[0].llm ?? {};
  throw new UserError(diagnostics.map(({ message }) => `${configPath}: ${message}`).join("\n"));
}
