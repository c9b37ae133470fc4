import { oneLine } from "../../base/display-text.ts";
import { errorCode, UserError } from "../../base/user-error.ts";
import type { Executor } from "../../runtime/executor.ts";
import { DRAFT_PREFIX } from "./place.ts";

const DENIED = "cannot be used: permission denied. Check its owner and mode, and those of its folder.";
const FULL = "cannot be written: the disk or the quota is full. Free some space, then retry.";

const EXPLANATIONS: Record<string, string> = {
  ENOENT: "does not exist. Check the path, which starts from the step's working folder.",
  ENOTDIR: "has a file where a folder is needed. Check the path.",
  EACCES: DENIED,
  EPERM: DENIED,
  EROFS: "is on a read-only file system. Choose another place.",
  ENOSPC: FULL,
  EDQUOT: FULL,
  ELOOP: "leads through links that go round in a circle. Mend or remove them.",
  ENAMETOOLONG: "is too long a name for the file system. Shorten it.",
  EBUSY:
    'is in use by the system, perhaps as a mount point. Write into it with "atomic: false", or choose another path.',
};

/** A system error as a cause and a remedy. Any other error is given back as it is. */
export function explain(error: unknown): unknown {
  const explanation = EXPLANATIONS[errorCode(error) ?? ""];
  if (explanation === undefined) return error;
  const { path = "The file" } = error as NodeJS.ErrnoException;
  // A draft's name means nothing to the reader. Its folder is what is at fault.
  const [shown = path] = path.split(`/${DRAFT_PREFIX}`);
  return new UserError(`${oneLine(shown, 500) || "/"} ${explanation}`);
}

export function explained(executor: Executor): Executor {
  return (context) => executor(context).catch((error: unknown) => Promise.reject(explain(error)));
}
