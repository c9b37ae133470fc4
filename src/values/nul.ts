import { UserError } from "../base/user-error.ts";

/** The system ends a string at its first NUL, so such a value would arrive cut short. */
export function refuseNul(text: string, name: string): void {
  if (!text.includes("\0")) return;
  throw new UserError(
    `${name} contains a NUL byte, which no argument, variable or path can hold. ` +
      "Remove it, encode the value (as base64, say), or pass it in a file.",
  );
}
