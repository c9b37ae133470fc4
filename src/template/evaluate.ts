import type { ExactJson } from "../base/exact-json.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { MissingKey, TemplateError } from "./error.ts";
import { FUNCTIONS } from "./functions/index.ts";
import type { Meter } from "./meter.ts";
import type { Command, Operand, Pipeline } from "./tree.ts";
import { collectionHint, isTrue, kindOf } from "./values.ts";

export interface RenderOptions {
  readonly meter: Meter;
  /** A missing key is then nil in a condition and for functions such as `default`. Anywhere else it is still an error. */
  readonly mayTestMissing?: boolean;
}

/** The dot and the variables of one block. */
export interface Frame {
  readonly dot: ExactJson;
  readonly variables: Map<string, ExactJson>;
  readonly outer?: Frame;
}

const TESTING_FUNCTIONS = new Set(["default", "empty", "coalesce", "and", "or", "not", "eq", "ne"]);

/** Gives the values of pipelines. */
export class Evaluator {
  readonly #source: string;
  readonly #options: RenderOptions;

  constructor(source: string, options: RenderOptions) {
    this.#source = source;
    this.#options = options;
  }

  /** Runs `work`, and gives a fault in it that has no place yet this one. */
  at<Result>(offset: number, work: () => Result, label = ""): Result {
    try {
      return work();
    } catch (error) {
      if (error instanceof TemplateError || !(error instanceof UserError)) throw error;
      throw new TemplateError(this.#source, offset, label + error.message, { cause: error });
    }
  }

  /** Also sets the pipeline's variables. `isTested` says that only its presence or truth may matter. */
  pipeline(pipeline: Pipeline, frame: Frame, isTested = false): ExactJson {
    const { commands } = pipeline;
    let value: ExactJson | undefined;
    for (const [index, command] of commands.entries()) {
      const next = commands[index + 1];
      value = this.#command(command, frame, value, next ? testsArguments(next) : isTested);
    }
    this.assign(pipeline, frame, [value ?? null, value ?? null]);
    return value ?? null;
  }

  assign({ variables, declares, commands }: Pipeline, frame: Frame, values: readonly ExactJson[]): void {
    for (const [index, name] of variables.entries()) {
      const holder = declares ? frame : this.at(commands[0]?.[0].offset ?? 0, () => frameOf(name, frame));
      holder.variables.set(name, values[index] ?? null);
    }
  }

  #command(command: Command, frame: Frame, piped: ExactJson | undefined, isTested: boolean): ExactJson {
    const [head, ...operands] = command;
    const { term, offset } = head;
    if (term.kind !== "function") return this.#operand(head, frame, isTested);
    const { name } = term;
    const args: ExactJson[] = [];
    for (const operand of operands) {
      const value = this.#operand(operand, frame, testsArguments(command));
      // These two stop at the argument that settles them, so that `and .a .a.b` is safe.
      if (name === "and" ? !isTrue(value) : name === "or" && isTrue(value)) return value;
      args.push(value);
    }
    if (piped !== undefined) args.push(piped);
    const call = FUNCTIONS.get(name);
    if (!call) throw unknownFunction(this.#source, name, offset);
    const { meter } = this.#options;
    const result = this.at(offset, () => call(args, meter), name === "fail" ? "" : `${name}: `);
    return this.at(offset, () => select(result, head));
  }

  #operand(operand: Operand, frame: Frame, isTested: boolean): ExactJson {
    const { term, offset } = operand;
    if (term.kind === "function") return this.#command([operand], frame, undefined, isTested);
    return this.at(offset, () => {
      this.#options.meter.spend(1 + operand.fields.length / 4);
      if (term.kind === "literal") return select(term.value, operand);
      if (term.kind === "group") return select(this.pipeline(term.pipeline, frame, isTested), operand);
      const value =
        term.kind === "dot" ? frame.dot : (frameOf(term.name, frame).variables.get(term.name) ?? null);
      return select(value, operand, isTested && this.#options.mayTestMissing);
    });
  }
}

export function unknownFunction(source: string, name: string, offset: number): TemplateError {
  const hint = didYouMean(name, FUNCTIONS.keys()) || ` To read a value from the data, write .${name}.`;
  return new TemplateError(source, offset, `there is no function "${name}".${hint}`);
}

function testsArguments([{ term }]: Command): boolean {
  return term.kind === "function" && TESTING_FUNCTIONS.has(term.name);
}

function frameOf(name: string, innermost: Frame): Frame {
  for (let frame: Frame | undefined = innermost; frame; frame = frame.outer)
    if (frame.variables.has(name)) return frame;
  throw new UserError(
    `the variable ${name} is not declared here. Declare it first, as in {{ ${name} := 0 }}.`,
  );
}

function select(root: ExactJson, { fields }: Operand, mayBeMissing = false): ExactJson {
  let value = root;
  for (const field of fields) {
    if (!(value instanceof Map))
      throw new UserError(
        `cannot read .${field} of ${kindOf(value)}, which is not a map. ${collectionHint(value)}`,
      );
    const member = value.get(field);
    if (member === undefined && mayBeMissing) return null;
    if (member === undefined) {
      const hint =
        didYouMean(field, value.keys()) || ` Add it, or read an optional key with (get . "${field}").`;
      throw new MissingKey(`.${fields.join(".")}`, `the data has no key "${field}".${hint}`);
    }
    value = member;
  }
  return value;
}
