import { UserError } from "../base/user-error.ts";
import type { RunRecord } from "./types.ts";

export class DagwrightError extends Error {
  override name = "DagwrightError";
  readonly run: RunRecord | undefined;

  constructor(message: string, options?: { readonly run?: RunRecord; readonly cause?: unknown }) {
    super(message, options);
    this.run = options?.run;
  }
}

/** Throws an internal error as the caller is to see it. */
export function rethrow(error: unknown): never {
  if (!(error instanceof UserError)) throw error;
  throw new DagwrightError(error.messageFor("library"));
}
