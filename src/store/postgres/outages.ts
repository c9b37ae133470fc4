import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import { StoreError } from "../store.ts";
import { STORE_VARIABLE } from "./dsn.ts";

const PATIENCE_MS = 120_000;
const LONGEST_WAIT_MS = 500;
/** A lost or refused connection, a server that is stopping, starting or read-only after a failover, a deadlock. */
const PASSING_CODE =
  /^(?:08...|57P0[1235]|53300|25P03|25006|40001|40P01|E(?:CONN\w+|PIPE|TIMEDOUT|NOENT|NOTFOUND|AI_AGAIN|AGAIN|ADDRNOTAVAIL|\w+(?:UNREACH|DOWN)))$/;
/** The last is how pg reports a server that could not start a process for the connection. */
const PASSING_MESSAGE =
  /^Connection terminated|not queryable|timeout expired|timeout exceeded|Query read timeout|error establishing an SSL/;

/** Tries again for as long as a restart or a failover may take. `attempt` must be safe to repeat. */
export async function outlasting<Result>(
  attempt: () => Promise<Result>,
  closed: AbortSignal,
  waiting?: (text: string) => void,
): Promise<Result> {
  let deadline: number | undefined;
  for (let waitMs = 20; ; waitMs = Math.min(waitMs * 2, LONGEST_WAIT_MS)) {
    try {
      return await attempt();
    } catch (error) {
      deadline ??= performance.now() + PATIENCE_MS;
      if (!isPassing(error) || closed.aborted || performance.now() > deadline) throw explained(error);
      if (waitMs === LONGEST_WAIT_MS)
        waiting?.(`The store in PostgreSQL is away (${causeOf(error)}). Waiting up to two minutes for it.`);
      await sleep(waitMs * (0.5 + Math.random()));
    }
  }
}

export function explained(error: unknown): UserError {
  if (error instanceof UserError) return error;
  return new StoreError(`The store in PostgreSQL cannot be used: ${causeOf(error)}. ${remedy(error)}`);
}

function causeOf(error: unknown): string {
  return errorMessage(error instanceof AggregateError ? error.errors[0] : error);
}

function isPassing(error: unknown): boolean {
  return PASSING_CODE.test(errorCode(error) ?? "") || PASSING_MESSAGE.test(errorMessage(error));
}

function remedy(error: unknown): string {
  switch (errorCode(error)) {
    case "42501":
      return (
        `The user of ${STORE_VARIABLE} needs CREATE on the database to set the store up. After that it needs ` +
        "USAGE on the store's schemas and their sequences, and SELECT, INSERT, UPDATE and DELETE on their tables."
      );
    case "53100":
      return "Free some disk space on its server, then retry.";
    case "25006":
      return `Name the primary server in ${STORE_VARIABLE}, not a read-only one.`;
    case "42704":
    case "22023":
      return `Correct or remove that option in ${STORE_VARIABLE}.`;
    case "57014":
    case "55P03":
      return `See what holds locks on the store's tables, or raise statement_timeout or lock_timeout in ${STORE_VARIABLE}.`;
    default:
      return `Check the server that ${STORE_VARIABLE} names, then retry.`;
  }
}
