import { jsonToText } from "../../../base/json.ts";
import type { Execution, StepContext } from "../../../runtime/executor.ts";
import { connectToPostgres, disconnect, type PostgresConnection } from "../../../store/postgres/connect.ts";
import { type DsnSettings, maskablePassword, parseDsn } from "../../../store/postgres/dsn.ts";
import { fillPostgresDsn } from "../../../values/sql/dsn.ts";
import type { SqlJob } from "../job.ts";
import { runJob } from "../run-job.ts";
import { runSqlStep, type StepOutput } from "../step.ts";
import { PostgresSession } from "./session.ts";

export interface ConnectionRequest {
  readonly settings: DsnSettings;
  /** What the paths in the settings are relative to. */
  readonly folder: string;
  readonly job: SqlJob;
  readonly output: Pick<StepOutput, "signal" | "note">;
}

/** Lends a connection for as long as `work` takes. Its locks have been released by the time this returns. */
export type LendConnection = (
  request: ConnectionRequest,
  work: (connection: PostgresConnection) => Promise<void>,
) => Promise<void>;

const lendNewConnection: LendConnection = async ({ settings, folder, output }, work) => {
  const connection = await connectToPostgres(settings, folder, output.signal);
  try {
    await work(connection);
  } finally {
    await disconnect(connection);
  }
};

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
