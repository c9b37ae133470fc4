import type { Json, JsonObject } from "../../base/json.ts";
import type { SourceLocation } from "../diagnostic.ts";
import { LimitExceeded, MAX_YAML_DEPTH, TOO_DEEP } from "../limits.ts";

/** YAML with its aliases expanded. Every node knows where it came from, wherever a rewrite moves it. */
export type Node = Scalar | List | Mapping;

export type ScalarValue = string | number | boolean | null;
export type ScalarStyle = "PLAIN" | "QUOTE_SINGLE" | "QUOTE_DOUBLE" | "BLOCK_LITERAL" | "BLOCK_FOLDED";

export interface Scalar {
  readonly kind: "scalar";
  readonly location: SourceLocation;
  readonly value: ScalarValue;
  /** As written, so `1.10` stays `1.10`. */
  readonly text: string;
  /** Absent when the loader made the node. */
  readonly style?: ScalarStyle;
}

export interface List {
  readonly kind: "list";
  readonly location: SourceLocation;
  readonly items: Node[];
  readonly flow: boolean;
}

export interface MappingEntry {
  readonly key: string;
  /** Where the key is. */
  readonly location: SourceLocation;
  value: Node;
}

export function scalar(value: ScalarValue, location: SourceLocation): Scalar {
  return { kind: "scalar", location, value, text: value === null ? "" : String(value) };
}

export function list(items: Node[], location: SourceLocation, flow = false): List {
  return { kind: "list", location, items, flow };
}

export function isNull(node: Node): boolean {
  return node.kind === "scalar" && node.value === null;
}

export function nodeText(node: Node | undefined): string | undefined {
  return node?.kind === "scalar" && node.value !== null ? node.text : undefined;
}

/** A list's items; any other node counts as a list of one. */
export function itemsOf(node: Node | undefined): readonly Node[] {
  if (node === undefined) return [];
  return node.kind === "list" ? node.items : [node];
}

/** The getters return undefined for a value of the wrong kind, so that a load can go on to find more errors. */
export class Mapping {
  readonly kind = "map";
  readonly location: SourceLocation;
  readonly flow: boolean;
  #entries = new Map<string, MappingEntry>();

  constructor(location: SourceLocation, entries: Iterable<MappingEntry> = [], flow = false) {
    this.location = location;
    this.flow = flow;
    this.replaceEntries(entries);
  }

  get size(): number {
    return this.#entries.size;
  }

  entries(): MappingEntry[] {
    return [...this.#entries.values()];
  }

  keys(): string[] {
    return [...this.#entries.keys()];
  }

  entry(key: string): MappingEntry | undefined {
    return this.#entries.get(key);
  }

  /** A key with no value counts as absent. */
  get(key: string): Node | undefined {
    const value = this.#entries.get(key)?.value;
    return value === undefined || isNull(value) ? undefined : value;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  /** Where to point for a problem with `key`. */
  locationOf(key: string): SourceLocation {
    return this.#entries.get(key)?.location ?? this.location;
  }

  value(key: string): ScalarValue | undefined {
    const node = this.get(key);
    return node?.kind === "scalar" ? node.value : undefined;
  }

  text(key: string): string | undefined {
    return nodeText(this.get(key));
  }

  number(key: string): number | undefined {
    const value = this.value(key);
    return typeof value === "number" ? value : undefined;
  }

  flag(key: string): boolean {
    return this.value(key) === true;
  }

  map(key: string): Mapping | undefined {
    const node = this.get(key);
    return node?.kind === "map" ? node : undefined;
  }

  items(key: string): readonly Node[] {
    return itemsOf(this.get(key));
  }

  scalars(key: string): Scalar[] {
    return this.items(key).filter((item): item is Scalar => item.kind === "scalar" && item.value !== null);
  }

  texts(key: string): string[] {
    return this.scalars(key).map((item) => item.text);
  }

  maps(key: string): Mapping[] {
    return this.items(key).filter((item) => item.kind === "map");
  }

  set(
    key: string,
    value: Node,
    location: SourceLocation = this.#entries.get(key)?.location ?? value.location,
  ): void {
    this.#entries.set(key, { key, location, value });
  }

  /** Removes the key and returns its value. */
  take(key: string): Node | undefined {
    const value = this.get(key);
    this.#entries.delete(key);
    return value;
  }

  insert(index: number, ...added: MappingEntry[]): void {
    for (const { key } of added) this.#entries.delete(key);
    this.replaceEntries(this.entries().toSpliced(index, 0, ...added));
  }

  replaceEntries(entries: Iterable<MappingEntry>): void {
    this.#entries = new Map();
    for (const entry of entries) this.#entries.set(entry.key, entry);
  }
}

/** A copy of the tree in which `change` has replaced each scalar. */
export function mapScalars(node: Node, change: (scalar: Scalar) => Node): Node {
  if (node.kind === "scalar") return change(node);
  if (node.kind === "list") return { ...node, items: node.items.map((item) => mapScalars(item, change)) };
  const entries = node.entries().map((entry) => ({ ...entry, value: mapScalars(entry.value, change) }));
  return new Mapping(node.location, entries, node.flow);
}

export function clone(node: Node): Node {
  return mapScalars(node, (same) => same);
}

export function childrenOf(node: Node): readonly Node[] {
  if (node.kind === "scalar") return [];
  return node.kind === "list" ? node.items : node.entries().map((entry) => entry.value);
}

export function* scalarsIn(node: Node): Generator<Scalar> {
  if (node.kind === "scalar") yield node;
  for (const child of childrenOf(node)) yield* scalarsIn(child);
}

export function toJson(node: Node): Json {
  if (node.kind === "scalar") return node.value;
  return node.kind === "list" ? node.items.map(toJson) : toJsonObject(node);
}

export function toJsonObject(mapping: Mapping): JsonObject {
  // Unlike assignment, fromEntries keeps a key named __proto__ as data.
  return Object.fromEntries(mapping.entries().map(({ key, value }) => [key, toJson(value)]));
}

export function fromJson(json: Json, location: SourceLocation, depth = 0): Node {
  if (depth > MAX_YAML_DEPTH) throw new LimitExceeded(location, TOO_DEEP);
  if (typeof json !== "object" || json === null) return scalar(json, location);
  if (Array.isArray(json))
    return list(
      json.map((item) => fromJson(item, location, depth + 1)),
      location,
      true,
    );
  return new Mapping(
    location,
    Object.entries(json).map(([key, value]) => ({
      key,
      location,
      value: fromJson(value, location, depth + 1),
    })),
  );
}

/** How a value reaches a step: a scalar as written, anything else as JSON text. */
export function toText(node: Node): string {
  if (node.kind !== "scalar") return JSON.stringify(toJson(node));
  return node.value === null ? "" : node.text;
}
