import { interruption } from "../../../base/async.ts";
import type { Connection } from "../../../store/postgres/connect.ts";
import type { Job } from "../job.ts";

const PATIENCE_SEC = 5;
/** After `DISCARD ALL` a custom setting is empty rather than unset, and seeds, libraries and links stay. */
const OUTLIVES_RESET =
  /\b(?:set_config|setseed|dblink_connect\w*)\b|\bSET\s+(?:(?:SESSION|LOCAL)\s+)?(?:"?seed\b|[\w"]+\.)|\bLOAD\s*'/i;
/** An open session is in the way of these, or would go on with the defaults and rights that it began with. */
const CONCERNS_SESSIONS = /\b(?:CREATE|ALTER|DROP)\s+DATABASE\b|\b(?:ALTER|DROP)\s+(?:ROLE|USER)\b/i;

export function leavesTraces(job: Job): boolean {
  return mentions(job, OUTLIVES_RESET);
}

export function concernsOtherSessions(job: Job): boolean {
  return mentions(job, CONCERNS_SESSIONS);
}

/** The server refuses this within a transaction, so a connection that is left in one does not pass either. */
export function wasReset(connection: Connection, signal: AbortSignal): Promise<boolean> {
  return succeeds("DISCARD ALL", connection, signal);
}

/** Asked before any statement of the step's is sent, so that none ever has to be sent again. */
export function isAlive(connection: Connection, signal: AbortSignal): Promise<boolean> {
  return succeeds("SELECT 1", connection, signal);
}

/** A match in a string or a comment only costs a new connection. */
function mentions(job: Job, pattern: RegExp): boolean {
  return job.kind === "query" && job.statements.some(({ sql }) => pattern.test(sql));
}

async function succeeds(sql: string, { client }: Connection, signal: AbortSignal): Promise<boolean> {
  if (signal.aborted) return false;
  const patience = interruption([signal], PATIENCE_SEC);
  patience.signal.addEventListener("abort", () => client.connection.stream.destroy());
  try {
    await client.query(sql);
    return !patience.signal.aborted;
  } catch {
    return false;
  } finally {
    patience.dispose();
  }
}
