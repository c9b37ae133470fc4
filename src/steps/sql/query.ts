import { UserError } from "../../base/user-error.ts";
import type { QueryJob } from "./job.ts";
import { rowWriter } from "./row-writer.ts";
import type { JobOutput, Session } from "./session.ts";

export async function runQuery(job: QueryJob, session: Session, output: JobOutput): Promise<void> {
  const writer = rowWriter(job, output);
  let room = job.maxRows || Number.POSITIVE_INFINITY;
  const explained = async <Result>(place: string, work: Promise<Result>): Promise<Result> => {
    try {
      return await work;
    } catch (error) {
      const reason = session.refusal(error);
      throw reason === undefined ? error : new UserError(`${place} failed: ${reason}`);
    }
  };

  if (job.transaction) await explained("The transaction", session.begin(job.isolation));
  for (const statement of job.statements) {
    const { verb, line, selects } = statement;
    const place = job.statements.length > 1 ? `The ${verb} on line ${line} of the query` : "The query";
    const running = session.query(statement, (columns, rows) => {
      writer.write(columns, rows.length > room ? rows.slice(0, Math.max(room, 0)) : rows);
      room -= rows.length;
      return room >= 0 || !selects;
    });
    const changed = await explained(place, running);
    if (/^(?:INSERT|UPDATE|DELETE|MERGE|REPLACE)$/.test(verb))
      output.note(`${verb} changed ${changed} row${changed === 1 ? "" : "s"}.`);
  }
  if (session.inTransaction && !job.transaction) {
    throw new UserError("The query leaves a transaction open, so it was rolled back. End it with COMMIT.");
  }
  writer.end();
  if (session.inTransaction) await explained("The commit", session.execute("COMMIT"));
  if (room < 0) output.note(`Only the first ${job.maxRows} rows were printed (with.max_rows).`);
}
