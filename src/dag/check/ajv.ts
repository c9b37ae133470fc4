import type { Ajv, ErrorObject, ValidateFunction } from "ajv";
import { requirePackage } from "../../base/require-package.ts";
import { errorMessage } from "../../base/user-error.ts";
import { holdsReference } from "../fields/common.ts";
import { toJson } from "../tree/json.ts";
import { type Node, textOf } from "../tree/node.ts";
import type { Report } from "../tree/report.ts";
import { capitalised, unknownKeyMessage } from "./messages.ts";

const validators = new WeakMap<object, ValidateFunction>();

/** Checks a value against a schema written by a DAG's author or an embedder. References pass as any type. */
export function checkWithAjv(node: Node, schema: object, label: string, report: Report): void {
  let validate: ValidateFunction;
  try {
    validate = validators.get(schema) ?? newAjv().compile(schema);
    validators.set(schema, validate);
  } catch (error) {
    report.error(node.spot, `The schema for ${label} is not a valid JSON Schema: ${errorMessage(error)}.`);
    return;
  }
  if (validate(toJson(node))) return;
  for (const error of validate.errors ?? []) reportError(error, node, label, report);
}

/** One instance per schema, so that ids cannot clash and nothing outlives its file. */
function newAjv(): Ajv {
  const { Ajv } = requirePackage("ajv") as typeof import("ajv");
  return new Ajv({
    allErrors: true,
    strict: false,
    meta: false,
    validateSchema: false,
    validateFormats: false,
    ownProperties: true,
    verbose: true,
  });
}

function reportError(error: ErrorObject, root: Node, rootLabel: string, report: Report): void {
  const path = error.instancePath
    .split("/")
    .slice(1)
    .map((part) => part.replaceAll("~1", "/").replaceAll("~0", "~"));
  const node = path.reduce(childAt, root);
  if (holdsReference(textOf(node) ?? "")) return;
  const label = path.length === 0 ? rootLabel : `"${path.join(".")}"`;
  if (error.keyword === "additionalProperties" && node.kind === "map") {
    const key = String(error.params.additionalProperty);
    report.error(
      node.spotOf(key),
      unknownKeyMessage(key, Object.keys(error.parentSchema?.properties ?? {}), label, report),
    );
    return;
  }
  const choices = error.keyword === "enum" ? `: ${(error.params.allowedValues as unknown[]).join(", ")}` : "";
  report.error(node.spot, `${capitalised(label)} ${error.message}${choices}.`);
}

function childAt(node: Node, key: string): Node {
  if (node.kind === "scalar") return node;
  return (node.kind === "list" ? node.items[Number(key)] : node.entry(key)?.value) ?? node;
}
