import type { Json, JsonObject } from "../../base/json.ts";
import { LimitExceeded, MAX_DEPTH, TOO_DEEP } from "./limits.ts";
import { list, Mapping, type Node, scalar } from "./node.ts";
import type { Spot } from "./source.ts";

export function toJson(node: Node): Json {
  if (node.kind === "scalar") return node.value;
  return node.kind === "list" ? node.items.map(toJson) : toJsonObject(node);
}

export function toJsonObject(mapping: Mapping): JsonObject {
  // Unlike assignment, fromEntries keeps a key named __proto__ as data.
  return Object.fromEntries(mapping.entries().map(({ key, value }) => [key, toJson(value)]));
}

export function fromJson(json: Json, spot: Spot, depth = 0): Node {
  if (depth > MAX_DEPTH) throw new LimitExceeded(spot, TOO_DEEP);
  if (typeof json !== "object" || json === null) return scalar(json, spot);
  if (Array.isArray(json))
    return list(
      json.map((item) => fromJson(item, spot, depth + 1)),
      spot,
      true,
    );
  return new Mapping(
    spot,
    Object.entries(json).map(([key, value]) => ({ key, spot, value: fromJson(value, spot, depth + 1) })),
  );
}

/** How a value reaches a step: a scalar as written, anything else as JSON text. */
export function toText(node: Node): string {
  if (node.kind !== "scalar") return JSON.stringify(toJson(node));
  return node.value === null ? "" : node.text;
}
