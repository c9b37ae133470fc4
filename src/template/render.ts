import { type ExactJson, Numeral } from "../base/exact-json.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { FUNCTIONS } from "./functions/table.ts";
import { checkLength, LimitReached, MAX_DEPTH, type Meter } from "./meter.ts";
import {
  type Body,
  type Command,
  MissingKey,
  type Operand,
  type Pipeline,
  type Template,
  TemplateError,
  type TemplateStatement,
} from "./template.ts";
import { collectionHint, formatValue, isTrue, kindOf, numeral, quantityOf, sortedMembers } from "./values.ts";

type Jump = "break" | "continue" | undefined;
type Rendering = Generator<string, Jump>;
type Of<Kind> = TemplateStatement & { readonly kind: Kind };

interface RenderOptions {
  readonly meter: Meter;
  /** A missing key is then nil in a condition and for functions such as `default`. Anywhere else it is still an error. */
  readonly mayTestMissing?: boolean;
}

/** The dot and the variables of one block. */
interface Frame {
  readonly dot: ExactJson;
  readonly variables: Map<string, ExactJson>;
  readonly outer?: Frame;
}

const UNITS_PER_CHUNK = 10_000;
const TESTING_FUNCTIONS = new Set(["default", "empty", "coalesce", "and", "or", "not", "eq", "ne"]);

/** Gives the text in chunks, some empty, with little work between two, so that the caller can pause or stop. */
export function* renderTemplate(
  template: Template,
  data: ExactJson,
  options: RenderOptions,
): Generator<string> {
  checkFunctions(template);
  const renderer = new Renderer(template, options);
  yield* renderer.body(template.body, rootFrame(data), 0);
  yield renderer.takeChunk();
}

export function checkFunctions({ source, calls }: Template): void {
  const unknown = calls.find(({ name }) => !FUNCTIONS.has(name));
  if (unknown) throw unknownFunction(source, unknown.name, unknown.offset);
}

function rootFrame(dot: ExactJson): Frame {
  return { dot, variables: new Map([["$", dot]]) };
}

function inside(outer: Frame, dot: ExactJson = outer.dot): Frame {
  return { dot, variables: new Map(), outer };
}

class Renderer {
  readonly #template: Template;
  readonly #meter: Meter;
  readonly #evaluator: Evaluator;
  #chunk = "";
  #chunkStart = 0;
  #length = 0;

  constructor(template: Template, options: RenderOptions) {
    this.#template = template;
    this.#meter = options.meter;
    this.#evaluator = new Evaluator(template.source, options);
  }

  takeChunk(): string {
    const chunk = this.#chunk;
    this.#chunk = "";
    this.#chunkStart = this.#meter.used;
    return chunk;
  }

  get #isChunkDue(): boolean {
    return this.#meter.used - this.#chunkStart > UNITS_PER_CHUNK;
  }

  *body(body: Body, frame: Frame, depth: number): Rendering {
    for (const statement of body) {
      let jump: Jump;
      switch (statement.kind) {
        case "text":
          this.#print(statement.text, statement);
          break;
        case "action": {
          const value = this.#evaluator.pipeline(statement.pipeline, frame);
          if (statement.pipeline.variables.length === 0) this.#print(value ?? "<no value>", statement);
          break;
        }
        case "if":
        case "with":
          jump = yield* this.#choose(statement, inside(frame), depth + 1);
          break;
        case "range":
          jump = yield* this.#loop(statement, inside(frame), depth + 1);
          break;
        case "template":
          yield* this.#include(statement, frame, depth + 1);
          break;
        default:
          jump = statement.kind;
      }
      if (jump) return jump;
      if (this.#isChunkDue) yield this.takeChunk();
    }
    return undefined;
  }

  #print(value: ExactJson, { start }: TemplateStatement): void {
    this.#evaluator.at(start, () => {
      this.#meter.spendOnWhole(value);
      const text = formatValue(value);
      this.#length = checkLength(this.#length + text.length);
      this.#chunk += text;
    });
  }

  #choose({ kind, branches, otherwise }: Of<"if" | "with">, frame: Frame, depth: number): Rendering {
    for (const { pipeline, body } of branches) {
      const value = this.#evaluator.pipeline(pipeline, frame, true);
      if (isTrue(value)) return this.body(body, kind === "with" ? { ...frame, dot: value } : frame, depth);
    }
    return this.body(otherwise, frame, depth);
  }

  *#loop({ pipeline, body, otherwise, start }: Of<"range">, frame: Frame, depth: number): Rendering {
    const value = this.#evaluator.pipeline(pipeline, frame, true);
    let isEmpty = true;
    for (const [key, item] of this.#evaluator.at(start, () => entriesOf(value, this.#meter))) {
      isEmpty = false;
      this.#evaluator.at(start, () => this.#meter.spend(1));
      this.#evaluator.assign(pipeline, frame, pipeline.variables.length === 2 ? [key, item] : [item]);
      if ((yield* this.body(body, inside(frame, item), depth)) === "break") break;
      if (this.#isChunkDue) yield this.takeChunk();
    }
    return isEmpty ? yield* this.body(otherwise, frame, depth) : undefined;
  }

  #include({ name, pipeline, start }: Of<"template">, frame: Frame, depth: number): Rendering {
    const { defined } = this.#template;
    const body = this.#evaluator.at(start, () => {
      this.#meter.spend(1);
      if (depth > MAX_DEPTH)
        throw new LimitReached(
          `templates call each other over ${MAX_DEPTH} deep. Give the recursion an end.`,
        );
      const found = defined.get(name);
      if (found) return found;
      const hint = didYouMean(name, defined.keys()) || ` Add {{ define "${name}" }}.`;
      throw new UserError(`there is no template "${name}".${hint}`);
    });
    return this.body(body, rootFrame(pipeline ? this.#evaluator.pipeline(pipeline, frame) : null), depth);
  }
}

function entriesOf(value: ExactJson, meter: Meter): Iterable<[ExactJson, ExactJson]> {
  if (value === null) return [];
  if (Array.isArray(value)) return numbered(value.length, (index) => value[index] ?? null);
  if (value instanceof Map) {
    meter.spend(value.size);
    return sortedMembers(value);
  }
  const count = value instanceof Numeral ? quantityOf(value) : undefined;
  if (typeof count === "bigint") return numbered(Number(count), numeral);
  throw new UserError(`cannot range over ${kindOf(value)}. ${collectionHint(value)}`);
}

function* numbered(count: number, item: (index: number) => ExactJson): Generator<[ExactJson, ExactJson]> {
  for (let index = 0; index < count; index++) yield [numeral(index), item(index)];
}

/** Gives the values of pipelines. */
class Evaluator {
  readonly #source: string;
  readonly #options: RenderOptions;

  constructor(source: string, options: RenderOptions) {
    this.#source = source;
    this.#options = options;
  }

  /** Runs `work`. An error from it that has no line and column yet gets those of `offset`. */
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

function unknownFunction(source: string, name: string, offset: number): TemplateError {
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
