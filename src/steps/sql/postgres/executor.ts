import { jsonToText } from "../../../base/json.ts";
import type { Execution, StepContext } from "../../../runtime/executor.ts";
import { maskablePassword, parseDsn } from "../../../store/postgres/dsn.ts";
import { fillPostgresDsn } from "../../../values/sql/dsn.ts";
import { runJob } from "../run-job.ts";
import { runSqlStep } from "../step.ts";
import { type LendConnection, lendNewConnection } from "./connections.ts";
import { PostgresSession } from "./session.ts";

export function runPostgres(
  context: StepContext,
  lend: LendConnection = lendNewConnection,
): Promise<Execution> {
  return runSqlStep(context, "postgres", async (job, options, output) => {
    const dsn = fillPostgresDsn(jsonToText(options.written.dsn ?? ""), context.scope, {
      host: context.hostVariable,
    });
    const settings = parseDsn(dsn, "with.dsn", context.hostVariable);
    context.secrets.addPassword("the password of with.dsn", maskablePassword(settings));
    const lock = options.text("advisory_lock");
    await lend({ settings, folder: context.workingDir, job, output }, async (connection) => {
      const session = new PostgresSession(connection, output, context.stopping);
      try {
        await session.prepare(lock);
        await runJob(job, session, output);
      } finally {
        session.detach();
      }
    });
  });
}
