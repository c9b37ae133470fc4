import { existsSync } from "node:fs";
import { parse } from "yaml";
import { readTextFile } from "../base/decode-text.ts";
import { isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { didYouMean } from "../base/nearest.ts";
import { errorMessage, settingRemedy, UserError } from "../base/user-error.ts";
import { checkedLlmBlock } from "./llm-block.ts";
import { checkedQueues } from "./queue-config.ts";
import { checkedWorker, snakeCase, type WorkerSettings } from "./worker-config.ts";

export type ExecutionMode = "local" | "distributed";

export interface ConfigFile {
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
