// Bounds on a workflow file, so that loading any file is quick.

import type { SourceLocation } from "./diagnostic.ts";

export const MAX_FILE_BYTES = 10 * 1024 * 1024;
export const MAX_ALIAS_NODES = 100_000;
/** Every later pass recurses over the tree, and relies on this bound. */
export const MAX_YAML_DEPTH = 100;

export const FILE_TOO_LARGE =
  "The file is over the limit of 10 MiB for a workflow. Move data and long scripts to files of their own.";
export const TOO_MANY_ALIAS_NODES =
  "Aliases expand past the limit of 100,000 YAML nodes. Use fewer or smaller aliases.";
export const TOO_MUCH_ALIAS_TEXT =
  "Aliases expand past the limit of 10 MiB for a workflow. Use fewer or smaller aliases.";
export const TOO_DEEP = `This is nested past the limit of ${MAX_YAML_DEPTH} levels. Flatten it.`;

/** Ends a load at once, where going on would cost what the limit is there to prevent. */
export class LimitExceeded extends Error {
  readonly location: SourceLocation;

  constructor(location: SourceLocation, message: string) {
    super(message);
    this.location = location;
  }
}
