import { UserError } from "../base/user-error.ts";

/** A fault in a template, with its place. */
export class TemplateError extends UserError {
  constructor(source: string, offset: number, problem: string, options?: ErrorOptions) {
    const lines = source.slice(0, offset).split("\n");
    super(`Template line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}: ${problem}`);
    this.cause = options?.cause;
  }
}

export class MissingKey extends UserError {
  /** The field as the template has it, such as `.user.name`. */
  readonly field: string;

  constructor(field: string, message: string) {
    super(message);
    this.field = field;
  }
}
