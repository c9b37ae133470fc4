import type { ExactJson } from "../base/exact-json.ts";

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

export interface Branch {
  readonly pipeline: Pipeline;
  readonly body: readonly Statement[];
}

export type Statement = Span &
  (
    | { readonly kind: "text"; readonly text: string }
    | { readonly kind: "action"; readonly pipeline: Pipeline }
    | { readonly kind: "if" | "with"; readonly branches: readonly Branch[]; readonly otherwise: Body }
    | ({ readonly kind: "range"; readonly otherwise: Body } & Branch)
    | { readonly kind: "template"; readonly name: string; readonly pipeline: Pipeline | undefined }
    | { readonly kind: "break" | "continue" }
  );

export type Body = readonly Statement[];

/** A stretch of the source, with the white space that `{{-` and `-}}` remove. */
export interface Span {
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
