import { appendFileSync, closeSync, openSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { interruption } from "../../base/async.ts";
import { ensureFolder } from "../../base/folders.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, StepContext } from "../../runtime/executor.ts";
import type { SqlDialect } from "../../values/sql/statements.ts";
import { draftIn } from "../file/disk.ts";
import { Options } from "../options.ts";
import { readJob, type SqlJob } from "./job.ts";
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
  run: (job: SqlJob, options: Options, output: StepOutput) => Promise<void>,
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

/** Rows go to a file beside the target, which replaces it only once all are written. */
class OutputFile {
  readonly #target: string;
  readonly #partial: string;
  readonly #descriptor: number;

  constructor(path: string) {
    ensureFolder(dirname(path), "with.output_file");
    this.#target = path;
    const existing = this.#explained(() => statSync(path, { throwIfNoEntry: false }));
    if (existing && !existing.isFile()) {
      throw new UserError(
        `with.output_file is ${path}, which is not a regular file. Name a file, or leave it out for stdout.`,
      );
    }
    if (existing) this.#target = realpathSync(path);
    this.#partial = draftIn(dirname(this.#target));
    this.#descriptor = this.#explained(() => openSync(this.#partial, "wx", existing?.mode));
  }

  write(chunk: string): void {
    this.#explained(() => appendFileSync(this.#descriptor, chunk));
  }

  keep(): void {
    this.#explained(() => renameSync(this.#partial, this.#target));
  }

  close(): void {
    closeSync(this.#descriptor);
    rmSync(this.#partial, { force: true });
  }

  #explained<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw new UserError(
        `${this.#target} cannot be written (${errorMessage(error)}). Check with.output_file and the disk's free space.`,
      );
    }
  }
}
