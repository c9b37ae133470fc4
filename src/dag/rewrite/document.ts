import { tryParseJson } from "../../base/json.ts";
import type { Report, SourceLocation } from "../diagnostic.ts";
import { type Fields, respellKeys } from "../fields/define.ts";
import { HANDLER_FIELDS, ROOT_FIELDS } from "../fields/root.ts";
import { type ParamWord, parseParamText } from "../params.ts";
import { fromJson, list, Mapping, type Node, scalar, scalarsIn } from "../yaml/node.ts";
import type { RewriteContext } from "./context.ts";
import { rewriteLoneStep, rewriteStepList } from "./step-list.ts";

const ALL_ROOT_FIELDS: Fields = { ...ROOT_FIELDS, default_params: {} };
const SCOPED_REFERENCE = /\$\{(steps|params|env|consts|context)\./;

interface Inherited {
  readonly type?: string;
  readonly macroNames: readonly string[];
  readonly isRemote: boolean;
}

/** Rewrites one document in place into the canonical spelling. Nested keys are respelled as they are checked. */
export function rewriteDocument(
  root: Mapping,
  inherited: Inherited,
  file: Omit<RewriteContext, "macroNames" | "isRemote">,
): void {
  respellKeys(root, ALL_ROOT_FIELDS, file.report);
  rewriteDefaultParams(root, file.report);
  const macros = root.map("actions");
  for (const { value } of macros?.entries() ?? []) if (value.kind === "map") moveTypeIntoTemplate(value);
  const context = {
    ...file,
    isRemote: inherited.isRemote || isRemote(root),
    macroNames: new Set([...inherited.macroNames, ...(macros?.keys() ?? [])]),
  };
  rewriteHandlers(root.map("handler_on"), context);
  if (root.text("type") === "controller") root.set("type", scalar("agent", root.locationOf("type")));
  if (!root.has("steps")) return;
  const type = root.text("type") ?? inherited.type;
  const hasScopedReferences =
    type === undefined && [...scalarsIn(root)].some(({ text }) => SCOPED_REFERENCE.test(text));
  rewriteStepList(root, { type, hasScopedReferences }, context);
  // A type that the base config gave is written out too, so that the file means the same without it.
  if (root.text("type") === "graph" || !["chain", "graph"].includes(type ?? "chain")) return;
  const location = root.locationOf(root.has("type") ? "type" : "steps");
  const graph = { key: "type", location, value: scalar("graph", root.get("type")?.location ?? location) };
  root.insert(root.keys().indexOf(root.entry("type") ? "type" : "steps"), graph);
}

export function isRemote(root: Mapping | undefined): boolean {
  return ["container", "ssh"].some((key) => root?.has(key));
}

function rewriteHandlers(handlers: Mapping | undefined, context: RewriteContext): void {
  if (handlers === undefined) return;
  respellKeys(handlers, HANDLER_FIELDS, context.report);
  for (const key of Object.keys(HANDLER_FIELDS)) {
    const handler = handlers.get(key);
    if (handler) handlers.set(key, rewriteLoneStep(handler, context));
  }
}

/** Under `step_types`, a definition named its step type beside the template. */
function moveTypeIntoTemplate(macro: Mapping): void {
  const template = macro.map("template");
  const type = macro.entry("type");
  if (template === undefined || type === undefined) return;
  macro.take("type");
  template.insert(0, type);
}

/** Rewrites `default_params: "query limit=10"` as `params`, where a bare word becomes a required name. */
function rewriteDefaultParams(root: Mapping, report: Report): void {
  const written = root.get("default_params");
  const index = root.keys().indexOf("default_params");
  const location = root.locationOf("default_params");
  root.take("default_params");
  if (written === undefined) return;
  if (root.has("params")) {
    report.error(location, '"defaultParams" and "params" are the same setting. Keep only "params".');
    return;
  }
  const value =
    written.kind === "map"
      ? written
      : list((written.kind === "list" ? written.items : [written]).flatMap(entriesFor), written.location);
  root.insert(index, { key: "params", location, value });
}

function entriesFor(node: Node): Node[] {
  return node.kind === "scalar"
    ? parseParamText(node.text).map((word) => entryFor(word, node.location))
    : [node];
}

function entryFor({ name, value, quoted }: ParamWord, location: SourceLocation): Node {
  if (name === undefined) return fromJson({ name: value, required: true }, location);
  const json = quoted ? undefined : tryParseJson(value);
  let node: Node = scalar(value, location);
  if (typeof json === "object" && json !== null) node = fromJson(json, location);
  else if (typeof json === "number" || typeof json === "boolean")
    node = { ...scalar(json, location), text: value, style: "PLAIN" };
  return new Mapping(location, [{ key: name, location, value: node }]);
}
