import { UserError } from "../base/user-error.ts";
import { refuseNul } from "./nul.ts";
import { fitsInArgument } from "./process/environment.ts";
import type { Value } from "./value.ts";

/**
 * A coding agent's prompt as one argument. One that could be read as an option, an `@file` or a subcommand gets a
 * space before it, which means nothing to a model and works with every argument parser, as `--` does not.
 */
export function promptArgument({ text, outside }: Value, field: string): string {
  const isAmbiguous = text.startsWith("-") || (outside && /^(?:[@+]|[a-z][\w-]*$)/.test(text));
  return checkArgument(isAmbiguous ? ` ${text}` : text, field);
}

/** The value after one of a coding agent's flags, where a space would change it. */
export function flagArgument({ text, outside }: Value, field: string): string {
  if (!(outside && /^-(?!\d+(\.\d+)?$)/.test(text))) return checkArgument(text, field);
  throw new UserError(
    `${field} comes from outside the workflow and begins with "-", so it could be read as an option. Give another value.`,
  );
}

function checkArgument(text: string, field: string): string {
  refuseNul(text, field);
  if (fitsInArgument(text)) return text;
  throw new UserError(`${field} is more than an argument can hold (128 KiB). Pass the long part as "stdin".`);
}
