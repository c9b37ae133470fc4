import { oneLine } from "../../base/display-text.ts";
import { UserError } from "../../base/user-error.ts";

export const OCTAL_MODE = "^(0o?)?[0-7]{3,4}$";

export function parseMode(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (new RegExp(OCTAL_MODE).test(text)) return Number.parseInt(text.replace("o", ""), 8);
  throw new UserError(
    `with.mode is "${oneLine(text, 40)}", which is not an octal mode such as 0600. Correct it.`,
  );
}

export function formatMode(mode: number): string {
  return (mode & 0o7777).toString(8).padStart(4, "0");
}
