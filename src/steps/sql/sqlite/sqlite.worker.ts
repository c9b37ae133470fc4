import { readFileSync, writeFileSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { errorMessage } from "../../../base/user-error.ts";
import type { SqlJob } from "../job.ts";
import { runJob } from "../run-job.ts";
import { openDatabase, SqliteSession, type SqliteTarget, takeLock } from "./session.ts";

/** Read from stdin. Without a job the database is only opened, which recovers it. */
export interface SqliteRequest {
  readonly target: SqliteTarget;
  readonly job?: SqlJob;
}

/** A line on descriptor 3. Rows go to stdout. */
export interface SqliteReport {
  readonly kind: "note" | "warn" | "error";
  readonly text: string;
}

/** A thread of its own, since this one may be deep in a query when the parent is killed. */
const WATCHDOG = `setInterval(() => process.ppid === ${Number(process.argv[2])} || process.kill(process.pid, "SIGKILL"), 250)`;

function report(kind: SqliteReport["kind"], text: string): void {
  writeFileSync(3, `${JSON.stringify({ kind, text })}\n`);
}

async function serve({ target, job }: SqliteRequest): Promise<void> {
  const lock = target.lock && target.path ? takeLock(target.path) : undefined;
  const database = openDatabase(target, job !== undefined);
  try {
    if (!job) return;
    await runJob(job, new SqliteSession(database, target.mode === "ro"), {
      // A blocking write, so that rows cannot pile up here.
      write: (text) => writeFileSync(1, text),
      note: (text) => report("note", text),
      warn: (text) => report("warn", text),
    });
  } finally {
    database.close();
    lock?.close();
  }
}

const watchdog = new Worker(WATCHDOG, { eval: true, stdout: true, stderr: true });
watchdog.unref();
await serve(JSON.parse(readFileSync(0, "utf8"))).catch((error: unknown) =>
  report("error", errorMessage(error)),
);
process.exit();
