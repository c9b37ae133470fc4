import { isJsonObject, type Json } from "../base/json.ts";
import { confinePath, expandHome } from "./paths.ts";
import { compose, evaluate, joinPieces, type Piece, toPieces, unfold } from "./pieces.ts";
import type { ExpandOptions } from "./resolve.ts";
import type { Scope } from "./scope.ts";
import { parseParts } from "./syntax/parse.ts";
import type { Value } from "./value.ts";

export type { ExpandOptions };

export interface CommandOptions extends ExpandOptions {
  /** Whether `$(…)` is a command too, as backticks are. */
  readonly dollarParen: boolean;
  /** Gets the command with its references unexpanded. Its result is inserted as it is. */
  run(command: string): Promise<Value>;
}

/** Fills in the references of a field that no shell reads. One that does not resolve stays as written. */
export function expand(text: string, scope: Scope, options?: ExpandOptions): Value {
  return joinPieces(toPieces(parseParts(text), scope, options));
}

/** `expand` for a value that is kept under a name, and may later be a whole path, address or query. */
export function expandNamed(text: string, scope: Scope): Value {
  return compose(toPieces(parseParts(text), scope));
}

/** `expand` on every string value. Keys stay as written. */
export function expandJson(
  json: Json,
  scope: Scope,
  options?: ExpandOptions,
): { json: Json; outside: boolean } {
  let outside = false;
  const visit = (node: Json): Json => {
    if (Array.isArray(node)) return node.map(visit);
    if (isJsonObject(node))
      return Object.fromEntries(Object.entries(node).map(([key, item]) => [key, visit(item)]));
    if (typeof node !== "string") return node;
    const value = expand(node, scope, options);
    outside ||= value.outside;
    return value.text;
  };
  return { json: visit(json), outside };
}

/** `expand` for a file path, in which an outside value cannot climb out of the folder written before it. */
export function expandPath(text: string, scope: Scope, options?: ExpandOptions): Value {
  const pieces = toPieces(parseParts(text), scope, options).flatMap(unfold);
  confinePath(pieces, text);
  return joinPieces(expandHome(pieces, options));
}

/** `expand`, also running the commands that the author wrote in the field, one after another. */
export async function expandWithCommands(
  text: string,
  scope: Scope,
  options: CommandOptions,
): Promise<Value> {
  const parts = parseParts(text, { backticks: true, dollarParen: options.dollarParen });
  const pieces: Piece[] = [];
  for (const piece of evaluate(parts, scope, options)) {
    pieces.push("command" in piece ? await options.run(piece.command) : piece);
  }
  return compose(pieces);
}
