import { existsSync, realpathSync } from "node:fs";
import { DatabaseSync, type DatabaseSyncInstance } from "@photostructure/sqlite";
import { errorMessage, UserError } from "../../../base/user-error.ts";

/** Which database to open, and how. */
export interface Target {
  /** Absent for a private database in memory. */
  readonly path?: string;
  readonly mode: "ro" | "rw" | "rwc";
  readonly pragmas: readonly string[];
  readonly lock: boolean;
}

/** The step's own time limit ends the wait for a lock. */
const FOREVER_MS = 2 ** 31 - 1;

export function openDatabase(
  { path = ":memory:", mode, pragmas }: Target,
  waits: boolean,
): DatabaseSyncInstance {
  if (mode !== "rwc" && !existsSync(path)) {
    throw new UserError(
      `The SQLite database ${path} does not exist. Correct with.dsn, or leave out mode=${mode} to create it.`,
    );
  }
  try {
    const database = new DatabaseSync(path, { readOnly: mode === "ro", timeout: waits ? FOREVER_MS : 0 });
    for (const pragma of pragmas) database.exec(`PRAGMA ${pragma}`);
    database.exec("SELECT count(*) FROM sqlite_schema");
    return database;
  } catch (error) {
    throw new UserError(
      `The SQLite database ${path} cannot be opened: ${errorMessage(error)}. Check with.dsn, the file and its folder.`,
    );
  }
}

/**
 * Waits for a lock on a file beside the database, which the system drops however this process ends. The file
 * stays: were it removed, a waiter and a newcomer could each lock a different one.
 */
export function takeLock(databasePath: string): DatabaseSyncInstance {
  const path = `${existsSync(databasePath) ? realpathSync(databasePath) : databasePath}.lock`;
  try {
    const lock = new DatabaseSync(path, { timeout: FOREVER_MS });
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    throw new UserError(
      `${path} cannot be locked: ${errorMessage(error)}. Check that file and its folder, or turn off file_lock.`,
    );
  }
}
