import { type ExactJson, Numeral } from "../base/exact-json.ts";
import { didYouMean } from "../base/nearest.ts";
import { UserError } from "../base/user-error.ts";
import { Evaluator, type Frame, type RenderOptions, unknownFunction } from "./evaluate.ts";
import { FUNCTIONS } from "./functions/index.ts";
import { checkLength, LimitReached, MAX_DEPTH, type Meter } from "./meter.ts";
import { numeral, quantityOf } from "./numbers.ts";
import type { Body, Statement, Template } from "./tree.ts";
import { collectionHint, isTrue, kindOf, sortedMembers, textOf } from "./values.ts";

type Jump = "break" | "continue" | undefined;
type Rendering = Generator<string, Jump>;
type Of<Kind> = Statement & { readonly kind: Kind };

const UNITS_PER_CHUNK = 10_000;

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

  #print(value: ExactJson, { start }: Statement): void {
    this.#evaluator.at(start, () => {
      this.#meter.spendOnWhole(value);
      const text = textOf(value);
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
