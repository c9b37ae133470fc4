import { mkdirSync } from "node:fs";
import { errorMessage, UserError } from "./user-error.ts";

/** Makes sure that a folder exists. `field` is the key to blame when it cannot. */
export function ensureFolder(path: string, field: string): string {
  try {
    mkdirSync(path, { recursive: true });
    return path;
  } catch (error) {
    throw new UserError(
      `the folder ${path} cannot be created (${errorMessage(error)}). Create it, or change ${field}.`,
    );
  }
}

/** A name made fit to be one part of a path. */
export function fileName(name: string): string {
  return name.replace(/[^\w.-]|^\./g, "_").slice(0, 60);
}
