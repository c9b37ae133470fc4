// The syntax tree of a Go template, and the errors of parsing and rendering one.

import type { ExactJson } from "../base/exact-json.ts";
import { UserError } from "../base/user-error.ts";

export type Term =
  | { readonly kind: "literal"; readonly value: ExactJson }
  | { readonly kind: "dot" }
  | { readonly kind: "variable"; readonly name: string }
  | { readonly kind: "function"; readonly name: string }
  | { readonly kind: "group"; readonly pipeline: Pipeline };

/** A term and the fields that follow it: `.a.b` is the dot with two fields. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly string[];
  readonly offset: number;
}

export type Command = readonly [head: Operand, ...args: Operand[]];

export interface Pipeline {
  /** Those before `:=` or `=`. */
  readonly variables: readonly string[];
  readonly declares: boolean;
  readonly commands: readonly Command[];
}

export interface TemplateBranch {
  readonly pipeline: Pipeline;
  readonly body: readonly TemplateStatement[];
}

export type TemplateStatement = SourceRange &
  (
    | { readonly kind: "text"; readonly text: string }
    | { readonly kind: "action"; readonly pipeline: Pipeline }
    | { readonly kind: "if" | "with"; readonly branches: readonly TemplateBranch[]; readonly otherwise: Body }
    | ({ readonly kind: "range"; readonly otherwise: Body } & TemplateBranch)
    | { readonly kind: "template"; readonly name: string; readonly pipeline: Pipeline | undefined }
    | { readonly kind: "break" | "continue" }
  );

export type Body = readonly TemplateStatement[];

/** A stretch of the source, with the white space that `{{-` and `-}}` remove. */
export interface SourceRange {
  readonly start: number;
  readonly end: number;
}

export interface Template {
  readonly source: string;
  readonly body: Body;
  /** Those made by `define` and `block`. */
  readonly defined: ReadonlyMap<string, Body>;
  /** Every use of a function's name, so that a misspelling is found in a branch that is not taken too. */
  readonly calls: readonly { readonly name: string; readonly offset: number }[];
}

/** A fault in a template, with its line and column. */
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
