import { type Json, jsonToText } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { expandJson, refuseNul } from "../../values/expand.ts";
import { fillSql } from "../../values/sql/fill.ts";
import {
  type BoundStatement,
  type SqlDialect,
  type SqlParam,
  type SqlParams,
  toStatements,
} from "../../values/sql/statements.ts";
import type { Options } from "../options.ts";

const ISOLATION_LEVELS = ["default", "read_committed", "repeatable_read", "serializable"] as const;
export type Isolation = (typeof ISOLATION_LEVELS)[number];

/** What a step asks of a database, with every reference filled in. It is plain data, since SQLite's goes to another process. */
export type SqlJob = QueryJob | ImportJob;

export interface QueryJob {
  readonly kind: "query";
  readonly statements: readonly BoundStatement[];
  readonly transaction: boolean;
  readonly isolation: Isolation;
  readonly format: "jsonl" | "json" | "csv";
  readonly headers: boolean;
  readonly nullString: string;
  readonly escapeFormulas: boolean;
  /** 0 for all. */
  readonly maxRows: number;
}

export interface ImportJob {
  readonly kind: "import";
  readonly isolation: Isolation;
  readonly path: string;
  readonly table: string;
  readonly format: "csv" | "tsv" | "jsonl";
  readonly hasHeader: boolean;
  readonly delimiter?: string;
  readonly encoding?: string;
  readonly decimalSeparator?: "." | ",";
  readonly dateOrder?: "dmy" | "mdy";
  readonly columns: readonly string[];
  readonly nullValues: readonly string[];
  readonly batchSize: number;
  readonly skipRows: number;
  readonly maxRows: number;
  readonly onConflict: "error" | "ignore" | "replace";
  readonly conflictTarget: readonly string[];
  readonly updateColumns: readonly string[];
  readonly dryRun: boolean;
}

export function readJob(context: StepContext, options: Options, dialect: SqlDialect): SqlJob {
  const isolation = options.choice("isolation_level", ISOLATION_LEVELS) ?? "default";
  if (options.has("import")) return readImport(options.block("import"), isolation);
  const params = readParams(context, options);
  const bound = params && [...params.keys()].map(String);
  const sql = fillSql(jsonToText(options.written.query ?? ""), context.scope, { dialect, bound });
  return {
    kind: "query",
    statements: toStatements(sql, dialect, params),
    transaction: options.flag("transaction") || isolation !== "default",
    isolation,
    format: options.choice("output_format", ["jsonl", "json", "csv"]) ?? "jsonl",
    headers: options.flag("headers") ?? false,
    nullString: options.text("null_string") ?? "",
    escapeFormulas: options.flag("escape_formulas") ?? true,
    maxRows: count(options, "max_rows"),
  };
}

function readParams({ scope }: StepContext, options: Options): SqlParams | undefined {
  const toParam = (written: Json, key: string | number): SqlParam => {
    const { json } = expandJson(written, scope);
    if (typeof json === "string") refuseNul(json, options.name(`params.${key}`));
    return typeof json === "object" && json !== null ? JSON.stringify(json) : json;
  };
  const { params } = options.written;
  if (Array.isArray(params)) return params.map(toParam);
  if (!options.has("params")) return undefined;
  return new Map(
    Object.entries(options.block("params").written).map(([key, item]) => [key, toParam(item, key)]),
  );
}

function readImport(options: Options, isolation: Isolation): ImportJob {
  const path = options.path("input_file") ?? "";
  const format = options.choice("format", ["csv", "tsv", "jsonl"]) ?? formatOf(path);
  const delimiter = options.text("delimiter")?.replace(/^(?:\\t|tab)$/i, "\t") || undefined;
  if (delimiter && /["\r\n]/.test(delimiter)) {
    throw new UserError(`${options.name("delimiter")} cannot hold a quote or a line break. Choose another.`);
  }
  const table = options.text("table") ?? "";
  refuseNul(table, options.name("table"));
  return {
    kind: "import",
    isolation,
    path,
    table,
    format,
    hasHeader: options.flag("has_header") ?? true,
    delimiter,
    encoding: options.text("encoding"),
    decimalSeparator: options.choice("decimal_separator", [".", ","]),
    dateOrder: options.choice("date_order", ["dmy", "mdy"]),
    columns: options.texts("columns"),
    nullValues: options.has("null_values") || format === "jsonl" ? options.texts("null_values") : [""],
    batchSize: count(options, "batch_size") || 1000,
    skipRows: count(options, "skip_rows"),
    maxRows: count(options, "max_rows"),
    onConflict: options.choice("on_conflict", ["error", "ignore", "replace"]) ?? "error",
    conflictTarget: options.texts("conflict_target").flatMap((names) => names.split(",")),
    updateColumns: options.texts("update_columns"),
    dryRun: options.flag("dry_run") ?? false,
  };
}

function formatOf(path: string): ImportJob["format"] {
  if (/\.(?:jsonl|ndjson|json)$/i.test(path)) return "jsonl";
  return /\.(?:tsv|tab)$/i.test(path) ? "tsv" : "csv";
}

function count(options: Options, key: string): number {
  const number = options.number(key) ?? 0;
  if (Number.isInteger(number) && number >= 0) return number;
  throw new UserError(`${options.name(key)} is ${number}. Make it a whole number, 0 or more.`);
}
