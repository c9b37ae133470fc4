/** What to do about a failure, for each kind of reader. One that is left out reads the wording above it. */
export interface Remedy {
  readonly command: string;
  /** For a form or a REST request, which have no flags. */
  readonly request?: string;
  readonly library?: string;
}

/**
 * A failure that its reader can put right. The message names the cause and the remedy; no stack is shown.
 * A remedy that names a flag or a command is given apart, so that other front ends can say it their way.
 */
export class UserError extends Error {
  override readonly name: string = "UserError";
  /** The message without `remedy`. */
  readonly problem: string;
  readonly remedy: Remedy | undefined;

  constructor(problem: string, remedy?: Remedy) {
    super(joined(problem, remedy?.command));
    this.problem = problem;
    this.remedy = remedy;
  }

  messageFor(reader: "request" | "library"): string {
    const wording = this.remedy?.[reader] ?? this.remedy?.request;
    return wording === undefined ? this.message : joined(this.problem, wording);
  }
}

function joined(problem: string, remedy: string | undefined): string {
  if (remedy === undefined) return problem;
  return problem.endsWith("\n") ? problem + remedy : `${problem} ${remedy}`;
}

/** Advice that ends with a setting: a flag of the command or the server, and an option of the library. */
export function settingRemedy(advice: string, flag: string, option: string): Remedy {
  return { command: `${advice} ${flag}.`, library: `${advice} "${option}".` };
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}

export class NotFoundError extends UserError {
  override readonly name: string = "NotFoundError";
}

/** The request is well formed, but does not suit the run as it stands. */
export class ConflictError extends UserError {
  override readonly name: string = "ConflictError";
}
