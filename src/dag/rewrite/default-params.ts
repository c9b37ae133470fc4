import { tryParseJson } from "../../base/json.ts";
import { type ParamWord, parseParamText } from "../param-text.ts";
import { fromJson } from "../tree/json.ts";
import { list, Mapping, type Node, scalar } from "../tree/node.ts";
import type { Report } from "../tree/report.ts";
import type { Spot } from "../tree/source.ts";

/** Rewrites `default_params: "query limit=10"` as `params`, where a bare word becomes a required name. */
export function rewriteDefaultParams(root: Mapping, report: Report): void {
  const written = root.get("default_params");
  const index = root.keys().indexOf("default_params");
  const spot = root.spotOf("default_params");
  root.take("default_params");
  if (written === undefined) return;
  if (root.has("params")) {
    report.error(spot, '"defaultParams" and "params" are the same setting. Keep only "params".');
    return;
  }
  const value =
    written.kind === "map"
      ? written
      : list((written.kind === "list" ? written.items : [written]).flatMap(entriesFor), written.spot);
  root.insert(index, { key: "params", spot, value });
}

function entriesFor(node: Node): Node[] {
  return node.kind === "scalar" ? parseParamText(node.text).map((word) => entryFor(word, node.spot)) : [node];
}

function entryFor({ name, value, quoted }: ParamWord, spot: Spot): Node {
  if (name === undefined) return fromJson({ name: value, required: true }, spot);
  const json = quoted ? undefined : tryParseJson(value);
  let node: Node = scalar(value, spot);
  if (typeof json === "object" && json !== null) node = fromJson(json, spot);
  else if (typeof json === "number" || typeof json === "boolean")
    node = { ...scalar(json, spot), text: value, style: "PLAIN" };
  return new Mapping(spot, [{ key: name, spot, value: node }]);
}
