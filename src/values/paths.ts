import { homedir } from "node:os";
import { posix } from "node:path";
import { UserError } from "../base/user-error.ts";
import { refuseNul } from "./nul.ts";
import { joinPieces, type Piece } from "./pieces.ts";
import type { ExpandOptions } from "./resolve.ts";
import { authored } from "./value.ts";

/** Refuses a path in which an outside piece leads out of the folder before it. Links are not followed. */
export function confinePath(pieces: readonly Piece[], field: string): void {
  for (const [index, piece] of pieces.entries()) {
    const name = piece.reference?.text ?? field;
    refuseNul(piece.text, name);
    if (!piece.outside || name === field.trim()) continue;
    const after = pieces.slice(index + 1);
    const { before, stem, actual, place } = splitAt(pieces, index);
    // The author's own `..` may climb; the value may not climb further than a plain name would.
    const intended = `${stem}name${after.map((later) => (later.outside ? "name" : later.text)).join("")}`;
    if ((before === "" && actual.startsWith("/")) || levelsClimbed(actual) > levelsClimbed(intended)) {
      throw new UserError(
        `${name} comes from outside the workflow and would lead the path "${field}" out of ${place}. ` +
          'Give a relative name without "..".',
      );
    }
  }
}

/** For a path that is to be removed: `jobs/${ID}` must not come to mean all of `jobs/`, whoever set ID. */
export function refuseWholeFolder(pieces: readonly Piece[], field: string): void {
  for (const [index, { reference }] of pieces.entries()) {
    if (!reference || reference.text === field.trim()) continue;
    const { actual, place } = splitAt(pieces, index);
    if (posix.normalize(`./${actual}/`) !== "./") continue;
    throw new UserError(
      `${reference.text} names nothing in ${place}, so the path "${field}" would be all of that folder. Give it a name.`,
    );
  }
}

/** Cuts a path after the last folder before one of its pieces. `actual` is the rest, which starts with `stem`. */
function splitAt(
  pieces: readonly Piece[],
  index: number,
): Record<"before" | "stem" | "actual" | "place", string> {
  const before = joinPieces(pieces.slice(0, index)).text;
  const folder = before.slice(0, before.lastIndexOf("/") + 1);
  const stem = before.slice(folder.length);
  const place = folder === "" ? "the working folder" : `"${folder}"`;
  return { before, stem, actual: stem + joinPieces(pieces.slice(index)).text, place };
}

function levelsClimbed(path: string): number {
  let depth = 0;
  let climbed = 0;
  for (const segment of path.split("/")) {
    if (segment === "..") climbed = Math.max(climbed, -(--depth));
    else if (segment !== "" && segment !== ".") depth++;
  }
  return climbed;
}

export function expandHome(pieces: readonly Piece[], options?: ExpandOptions): readonly Piece[] {
  const [first, ...rest] = pieces;
  const next = rest[0];
  if (!first || first.outside) return pieces;
  const isTildeAlone = first.text === "~" && (!next || (!next.outside && next.text.startsWith("/")));
  if (!isTildeAlone && !first.text.startsWith("~/")) return pieces;
  return [authored((options?.host?.("HOME") ?? homedir()) + first.text.slice(1)), ...rest];
}
