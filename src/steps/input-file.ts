import { accessSync, constants, statSync } from "node:fs";
import { errorCode, errorMessage, UserError } from "../base/user-error.ts";

/** The size of a file that a step is to send. Checked first, so that nothing is sent in part. */
export function sizeOfInput(path: string, field: string): number {
  let cause = "it is not a file";
  try {
    accessSync(path, constants.R_OK);
    const stats = statSync(path);
    if (stats.isFile()) return stats.size;
  } catch (error) {
    cause = errorCode(error) === "ENOENT" ? "it does not exist" : errorMessage(error);
  }
  throw new UserError(
    `${field} names ${path}, which cannot be sent: ${cause}. Give the path of a readable file.`,
  );
}
