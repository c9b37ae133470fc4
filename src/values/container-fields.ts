import { resolve } from "node:path";
import { UserError } from "../base/user-error.ts";
import type { ExpandOptions } from "./expand.ts";
import { confinePath, expandHome } from "./paths.ts";
import { joinPieces, type Piece, toPieces, unfold } from "./pieces.ts";
import { wholeReference } from "./references.ts";
import type { Scope } from "./scope.ts";
import { parseParts } from "./syntax/parse.ts";

/** An image, a name, a user or a port. An outside value fills one part, so it cannot change a registry or an address. */
export function expandContainerWord(text: string, scope: Scope): string {
  const pieces = toPieces(parseParts(text), scope).flatMap(unfold);
  refuseOutside(pieces, text, /^\w[\w.-]*$/, 'Give only letters, digits, "_", "." and "-".');
  return joinPieces(pieces).text;
}

/** `source:target[:mode]` with a path made absolute. An outside value changes neither the folder nor the mode. */
export function expandMount(text: string, scope: Scope, workingDir: string, options: ExpandOptions): string {
  const pieces = toPieces(parseParts(text), scope, options).flatMap(unfold);
  refuseOutside(pieces, text, /^[^:]+$/, 'Give a name without ":".');
  const [source, target] = splitAtColon(pieces);
  confinePath(source, text);
  confinePath(target, text);
  const mount = joinPieces(expandHome(pieces, options)).text;
  const relative = /^\.\.?(?:\/[^:]*)?(?=:)/.exec(mount)?.[0];
  return relative === undefined ? mount : resolve(workingDir, relative) + mount.slice(relative.length);
}

function splitAtColon(pieces: readonly Piece[]): [Piece[], Piece[]] {
  const index = pieces.findIndex(({ text, outside }) => !outside && text.includes(":"));
  const piece = pieces[index];
  if (!piece) return [[...pieces], []];
  const colon = piece.text.indexOf(":");
  return [
    [...pieces.slice(0, index), { ...piece, text: piece.text.slice(0, colon) }],
    [{ ...piece, text: piece.text.slice(colon + 1) }, ...pieces.slice(index + 1)],
  ];
}

function refuseOutside(pieces: readonly Piece[], field: string, allowed: RegExp, remedy: string): void {
  const misfit = pieces.find(({ text, outside }) => outside && !allowed.test(text));
  if (!misfit || (wholeReference(field) && pieces.length === 1)) return;
  throw new UserError(
    `${misfit.reference?.text} comes from outside the workflow and would change the meaning of "${field}". ${remedy}`,
  );
}
