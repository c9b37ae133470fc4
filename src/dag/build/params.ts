import { type Json, type JsonObject, tryParseJson } from "../../base/json.ts";
import { conform } from "../check/conform.ts";
import type { Param, Params } from "../dag.ts";
import type { Report } from "../diagnostic.ts";
import type { Schema } from "../fields/define.ts";
import { foldKey } from "../fields/define.ts";
import { TYPED_PARAM } from "../fields/root.ts";
import { type ParamWord, paramsFromSchema, parseParamText } from "../params.ts";
import {
  isNull,
  itemsOf,
  type Mapping,
  type MappingEntry,
  type Node,
  toJson,
  toJsonObject,
  toText,
} from "../yaml/node.ts";
import { withoutUndefined } from "./readers.ts";

const TYPED_KEYS = new Set(Object.keys(TYPED_PARAM.properties ?? {}).map(foldKey));
const SCHEMA_KEYWORDS: Readonly<Record<string, string>> = {
  type: "type",
  description: "description",
  enum: "enum",
  minimum: "minimum",
  maximum: "maximum",
  min_length: "minLength",
  max_length: "maxLength",
  pattern: "pattern",
};

export function buildParams(node: Node | undefined, report: Report): Params {
  if (node?.kind === "map" && node.text("type") === "object" && node.map("properties"))
    return fromSchema(node, [], report);
  const schema =
    node?.kind === "map" && node.keys().every((key) => key === "schema" || key === "values")
      ? schemaOf(node)
      : undefined;
  if (node?.kind === "map" && schema) {
    const values = buildParams(node.get("values"), report).entries;
    return schema.kind === "map"
      ? fromSchema(schema, values, report)
      : { entries: values, schema: toText(schema) };
  }
  const declared = new Set<string>();
  const entries = itemsOf(node).flatMap((item) => {
    const params = node?.kind === "list" ? listEntry(item, report) : untyped(item);
    for (const { name } of params) {
      if (name === undefined) continue;
      if (declared.has(name))
        report.error(item.location, `The parameter "${name}" is declared twice. Remove one.`);
      declared.add(name);
    }
    return params;
  });
  return { entries };
}

/** `schema: public` on its own is a parameter with that name, as database jobs often have. */
function schemaOf(params: Mapping): Node | undefined {
  const schema = params.get("schema");
  const isPlainWord = schema?.kind === "scalar" && !/[./\\]/.test(schema.text);
  return isPlainWord && !params.entry("values") ? undefined : schema;
}

function fromSchema(node: Mapping, defaults: readonly Param[], report: Report): Params {
  if (node.has("required") && node.get("required")?.kind !== "list") {
    report.error(node.locationOf("required"), '"required" must be a list of parameter names.');
  }
  const schema = toJsonObject(node);
  return { entries: paramsFromSchema(schema, defaults), schema };
}

function listEntry(item: Node, report: Report): Param[] {
  const isTyped =
    item.kind === "map" &&
    item.has("name") &&
    item.keys().some((key) => key !== "name" && TYPED_KEYS.has(foldKey(key)));
  return isTyped ? [typed(item, report)] : untyped(item);
}

function untyped(node: Node): Param[] {
  return node.kind === "map" ? node.entries().map(fromEntry) : parseParamText(toText(node)).map(fromWord);
}

function fromEntry({ key, value }: MappingEntry): Param {
  if (isNull(value)) return { name: key, required: false };
  return { name: key, default: toText(value), required: false, inferredType: inferredType(value) };
}

function fromWord({ name, value, quoted }: ParamWord): Param {
  if (name === undefined) return { default: value, required: false };
  return { name, default: value, required: false, inferredType: quoted ? "string" : typeOfText(value) };
}

function typed(written: Mapping, report: Report): Param {
  const errorsBefore = report.errorCount;
  conform(written, TYPED_PARAM, "a parameter", report);
  const schema = declaredSchema(written);
  const byDefault = written.get("default");
  if (byDefault && schema && report.errorCount === errorsBefore) checkDefault(byDefault, schema, report);
  return withoutUndefined({
    name: written.text("name"),
    default: byDefault && toText(byDefault),
    required: written.flag("required"),
    eval: written.text("eval"),
    schema,
    inferredType: byDefault && !written.has("type") ? inferredType(byDefault) : undefined,
  });
}

function declaredSchema(written: Mapping): JsonObject | undefined {
  const keywords = written.entries().flatMap(({ key, value }): [string, Json][] => {
    if (!Object.hasOwn(SCHEMA_KEYWORDS, key)) return [];
    const isTextEnum = key === "enum" && (written.text("type") ?? "string") === "string";
    return [[SCHEMA_KEYWORDS[key] ?? key, isTextEnum ? itemsOf(value).map(toText) : toJson(value)]];
  });
  return keywords.length === 0 ? undefined : Object.fromEntries(keywords);
}

function checkDefault(
  byDefault: Node,
  { type, enum: choices, minimum, maximum }: JsonObject,
  report: Report,
): void {
  const isJsonText = byDefault.kind === "scalar" && (type === "array" || type === "object");
  if (type === undefined || isJsonText || /[$`]|^$/.test(toText(byDefault))) return;
  conform(
    byDefault,
    withoutUndefined({ type, enum: choices, minimum, maximum }) as Schema,
    '"default"',
    report,
  );
}

function inferredType(node: Node): Param["inferredType"] {
  if (node.kind !== "scalar") return node.kind === "list" ? "array" : "object";
  return node.style === "PLAIN" || typeof node.value !== "string" ? typeOfText(node.text) : "string";
}

function typeOfText(text: string): Param["inferredType"] {
  const json = tryParseJson(text);
  if (typeof json === "number") {
    if (!/^-?\d+$/.test(text)) return Number.isFinite(json) ? "number" : "string";
    return Number.isSafeInteger(json) ? "integer" : "string";
  }
  if (typeof json === "boolean") return "boolean";
  if (Array.isArray(json)) return "array";
  return typeof json === "object" && json !== null ? "object" : "string";
}
