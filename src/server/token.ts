import { chmodSync, existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { errorCode, errorMessage, UserError } from "../base/user-error.ts";
import { newToken } from "../http-server/gate.ts";

export interface Token {
  readonly text: string;
  /** Where it is kept, unless it was given. */
  readonly file?: string;
}

/** The given token, or else the home's own, which is made once so that open pages outlive a restart. */
export function serverToken(given: string | undefined, home: string): Token {
  if (given?.trim()) return { text: sendable(given, "DAGWRIGHT_TOKEN", "Set another") };
  const file = join(home, "server-token");
  try {
    if (!existsSync(file)) create(file);
    chmodSync(file, 0o600);
    return { text: sendable(readFileSync(file, "utf8"), file, "Delete it to have a new one made"), file };
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(`The token cannot be kept in ${file} (${errorMessage(error)}). Set DAGWRIGHT_TOKEN.`);
  }
}

/** Linked into place, so that of two servers that start at once both read the same whole token. */
function create(file: string): void {
  const draft = `${file}.${newToken().slice(0, 8)}`;
  writeFileSync(draft, `${newToken()}\n`, { mode: 0o600, flag: "wx" });
  try {
    linkSync(draft, file);
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw error;
  } finally {
    rmSync(draft);
  }
}

function sendable(text: string, source: string, remedy: string): string {
  if (/^[ -~]+$/.test(text.trim())) return text.trim();
  throw new UserError(
    `${source} is not one line of ASCII, so no request could send it as the token. ${remedy}.`,
  );
}
