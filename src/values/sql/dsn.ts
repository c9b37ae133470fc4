import { UserError } from "../../base/user-error.ts";
import { confinePath, expandHome, joinPieces, type Piece, refuseNul, toPieces, unfold } from "../expand.ts";
import { parseParts, wholeReference } from "../references.ts";
import type { Scope } from "../scope.ts";
import { type ExpandOptions, resolve } from "../scope.ts";

const IN_AUTHORITY = /^postgres(?:ql)?:\/\/([^@/]*)$/;
const IN_DATABASE_NAME = /^postgres(?:ql)?:\/\/[^/?]*\/[^?]*$/;
const SQLITE_SCHEME = /^(?:file:(?:\/\/(?:localhost)?(?=\/))?|sqlite3?:(?:\/\/)?)/;

/** A value in the user's or password's place is percent-encoded. An outside one cannot choose the server. */
export function fillPostgresDsn(written: string, scope: Scope, options: ExpandOptions): string {
  const pieces = dsnPieces(written, scope, options);
  if (isGivenWhole(written, pieces)) return joinPieces(pieces).text.trim();
  const lastAt = pieces.findLastIndex(({ reference, text }) => !reference && text.includes("@"));
  let dsn = "";
  for (const [index, { text, outside, reference }] of pieces.entries()) {
    const login = index < lastAt ? IN_AUTHORITY.exec(dsn)?.[1] : undefined;
    if (!reference) dsn += text;
    else if (outside && (login !== undefined || IN_DATABASE_NAME.test(dsn))) dsn += encodeURIComponent(text);
    else if (outside) {
      throw new UserError(
        `${reference.text} comes from outside the workflow, so in with.dsn it can only be the user, password or database of a postgres:// URL.`,
      );
    } else if (login !== undefined) dsn += text.replace(/[@/?#\s]/g, encodeURIComponent);
    else dsn += text;
  }
  return dsn;
}

/** The path and options of `file:path?options`. An outside value can only be a part of the path. */
export function fillSqliteDsn(
  written: string,
  scope: Scope,
  options: ExpandOptions,
): { path: string; query: URLSearchParams } {
  const given = dsnPieces(written, scope, options);
  const pieces = isGivenWhole(written, given) ? given.map((piece) => ({ ...piece, outside: false })) : given;
  const scheme = pieces[0]?.outside ? "" : (SQLITE_SCHEME.exec(pieces[0]?.text ?? "")?.[0] ?? "");
  const path: Piece[] = [];
  let query: string | undefined;
  for (const [index, piece] of pieces.entries()) {
    const text = index === 0 ? piece.text.slice(scheme.length) : piece.text;
    if (query !== undefined && piece.outside) {
      throw new UserError(
        `${piece.reference?.text} comes from outside the workflow, so in with.dsn it can only be a part of the path.`,
      );
    }
    if (query !== undefined) query += text;
    else if (piece.outside) path.push(piece);
    else {
      const [own = "", ...rest] = text.split("?");
      if (own !== "") path.push({ ...piece, text: scheme && !piece.reference ? percentDecoded(own) : own });
      if (rest.length > 0) query = rest.join("?");
    }
  }
  confinePath(path, written);
  return { path: joinPieces(expandHome(path, options)).text, query: new URLSearchParams(query) };
}

/** A `%` that starts no escape stands for itself. */
export function percentDecoded(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

/** Whether the author left all of it to one value. */
function isGivenWhole(written: string, pieces: readonly Piece[]): boolean {
  return wholeReference(written) !== undefined && (pieces.length === 1 || !joinPieces(pieces).outside);
}

function dsnPieces(written: string, scope: Scope, options: ExpandOptions): Piece[] {
  const parts = parseParts(written.trim());
  // An unbraced one may be a part of a password, which no message may show.
  for (const part of parts) {
    if (part.type !== "reference" || part.hasFallback || resolve(part, scope, options)) continue;
    if (!part.braced && parts.length > 1) continue;
    throw new UserError(
      `with.dsn refers to ${part.text}, which is not set. Export it, or define it in env or secrets.`,
    );
  }
  const pieces = toPieces(parts, scope, options).flatMap(unfold);
  refuseNul(joinPieces(pieces).text, "with.dsn");
  return pieces;
}
