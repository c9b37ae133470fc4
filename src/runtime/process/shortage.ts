import { errorCode } from "../../base/user-error.ts";

const REMEDY = "Run fewer steps at once with max_active_steps, or raise the limit";

/** The cause and the remedy, if `error` says that a limit of the system has been reached. */
export function shortage(error: unknown): string | undefined {
  switch (errorCode(error)) {
    case "EMFILE":
      return `too many files are open. ${REMEDY} (ulimit -n).`;
    case "ENFILE":
      return `too many files are open on this machine. ${REMEDY} (fs.file-max).`;
    case "EAGAIN":
      return `too many processes are running. ${REMEDY} (ulimit -u, or the container's).`;
    default:
      return undefined;
  }
}
