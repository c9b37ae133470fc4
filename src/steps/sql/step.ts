import { interruption } from "../../base/async.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import type { SqlDialect } from "../../values/sql/statements.ts";
import { Options } from "../options.ts";
import { type Job, readJob } from "./job.ts";
import { OutputFile } from "./output-file.ts";
import type { JobOutput } from "./session.ts";

const DEFAULT_TIMEOUT_SECONDS = 60;
const TIMEOUT_EXIT_CODE = 124;

export interface StepOutput extends JobOutput {
  readonly signal: AbortSignal;
}

/** What the engines have in common: the job, its time limit, and where its rows go. */
export async function runSqlStep(
  context: StepContext,
  dialect: SqlDialect,
  run: (job: Job, options: Options, output: StepOutput) => Promise<void>,
): Promise<Execution> {
  const options = Options.of(context);
  const job = readJob(context, options, dialect);
  const seconds = options.number("timeout") ?? (context.step.timeoutSec ? 0 : DEFAULT_TIMEOUT_SECONDS);
  const path = options.path("output_file");
  const file = path === undefined ? undefined : new OutputFile(path);
  const limit = interruption([context.signal], seconds);
  const warnings: string[] = [];
  try {
    await run(job, options, {
      write: (chunk) => (file ?? context.stdout).write(chunk),
      note: (text) => context.stderr.write(`${text}\n`),
      warn: (text) => warnings.push(text),
      signal: limit.signal,
    });
    file?.keep();
    return {};
  } catch (error) {
    if (!limit.timedOut()) throw error;
    return {
      exitCode: TIMEOUT_EXIT_CODE,
      error: `timed out after ${seconds}s and was cancelled. Raise with.timeout, or see what holds a lock that it needs.`,
    };
  } finally {
    limit.dispose();
    file?.close();
    for (const warning of warnings) await context.warn(warning);
  }
}
