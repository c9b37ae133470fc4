import { UserError } from "../base/user-error.ts";
import { type ExpandOptions, resolve } from "./resolve.ts";
import type { Scope } from "./scope.ts";
import type { Choice, Command, Part, Reference, Slice } from "./syntax/parts.ts";
import { authored, type Span, type Value } from "./value.ts";

/** A stretch of expanded text. Destinations that treat outside text specially work piece by piece. */
export interface Piece extends Value {
  /** The reference that gave the text; absent for the field's own text. */
  readonly reference?: Reference;
}

/** Expands the references among `parts`. Commands stay, except in a fallback that is not used. */
export function evaluate(parts: readonly Part[], scope: Scope, options?: ExpandOptions): (Piece | Command)[] {
  return parts.flatMap((part): (Piece | Command)[] => {
    if (part.type === "command") return [part];
    if (part.type === "reference") return evaluateReference(part, scope, options);
    return [authored(part.type === "escape" ? "$" : part.text)];
  });
}

/** `evaluate` for parts that were parsed without command syntax. */
export function toPieces(parts: readonly Part[], scope: Scope, options?: ExpandOptions): Piece[] {
  return evaluate(parts, scope, options).filter((piece) => "text" in piece);
}

export function joinPieces(pieces: readonly Value[]): Value {
  return { text: pieces.map((piece) => piece.text).join(""), outside: pieces.some((piece) => piece.outside) };
}

/** `joinPieces` for a value that is kept under a name: it remembers which stretches are the author's. */
export function compose(pieces: readonly Piece[]): Value {
  const flat = pieces.flatMap(unfold);
  const value = joinPieces(flat);
  if (!value.outside || flat.every(({ text, outside }) => outside || text.trim() === "")) return value;
  let end = 0;
  const spans = flat.flatMap(({ text, outside }): Span[] => {
    end += text.length;
    return outside ? [[end - text.length, end]] : [];
  });
  return { ...value, spans };
}

/** The pieces of a composed value, as if they had been written in its place. Any other piece stays as it is. */
export function unfold(piece: Piece): Piece[] {
  const { text, spans } = piece;
  if (!spans) return [piece];
  const reference = piece.reference && { ...piece.reference, text: `A part of ${piece.reference.text}` };
  let at = 0;
  const pieces = spans.flatMap(([from, end]): Piece[] => {
    const start = Math.max(from, at);
    const before = authored(text.slice(at, start));
    at = end;
    return [before, { text: text.slice(start, end), outside: true, reference }];
  });
  return [...pieces, authored(text.slice(at))].filter((part) => part.outside || part.text !== "");
}

export function isSet(
  value: Value | undefined,
  { emptyIsUnset }: Pick<Choice, "emptyIsUnset">,
): value is Value {
  return value !== undefined && !(emptyIsUnset && value.text === "");
}

function evaluateReference(reference: Reference, scope: Scope, options?: ExpandOptions): (Piece | Command)[] {
  const { operation } = reference;
  const value = resolve(reference, scope, options);
  if (operation && "operand" in operation) {
    const operand = (): (Piece | Command)[] => evaluate(operation.operand, scope, options);
    if (operation.kind === "alternative") return isSet(value, operation) ? operand() : [];
    if (isSet(value, operation)) return [{ ...value, reference }];
    if (operation.kind === "default") return operand();
    const name = [reference.root, ...reference.path].join(".");
    throw new UserError(
      `${name} has no value, and ${reference.text} requires one. Set it, or give it a default with ":-".`,
    );
  }
  if (!value) return [authored(reference.text)];
  if (!operation) return [{ ...value, reference }];
  const characters = [...value.text];
  const text = operation.kind === "slice" ? slice(characters, operation) : String(characters.length);
  return [{ text, outside: value.outside, reference }];
}

function slice(characters: readonly string[], { offset, length }: Slice): string {
  const start = offset < 0 ? characters.length + offset : offset;
  if (start < 0) return "";
  return characters.slice(start, length === undefined || length < 0 ? length : start + length).join("");
}
