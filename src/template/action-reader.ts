import type { ExactJson } from "../base/exact-json.ts";
import { TemplateError } from "./error.ts";
import type { Action, Token } from "./lexer.ts";
import { numberLiteral, unquote } from "./literals.ts";
import { MAX_NESTING } from "./meter.ts";
import { numeral } from "./numbers.ts";
import type { Command, Operand, Pipeline, Template, Term } from "./tree.ts";

const CONSTANTS = new Map<string, ExactJson>([
  ["true", true],
  ["false", false],
  ["nil", null],
]);

/** Reads the tokens of one action, from left to right. */
export class ActionReader {
  readonly action: Action;
  readonly #source: string;
  readonly #calls: Template["calls"][number][];
  #at = 0;

  constructor(source: string, action: Action, calls: Template["calls"][number][]) {
    this.#source = source;
    this.action = action;
    this.#calls = calls;
  }

  fault(problem: string, offset: number = this.action.offset): TemplateError {
    return new TemplateError(this.#source, offset, problem);
  }

  /** Passes over the next token if it is one of these. */
  take<Word extends string>(...words: Word[]): Word | undefined {
    const word = words.find((candidate) => candidate === this.#peek()?.text);
    if (word) this.#at++;
    return word;
  }

  get isDone(): boolean {
    return this.#peek() === undefined;
  }

  finish(): void {
    if (!this.isDone) throw this.#unexpected('"}}"');
  }

  name(): string {
    const token = this.#peek();
    if (token?.type !== "quoted") throw this.#unexpected("a name in quotes");
    this.#at++;
    return this.#unquoted(token);
  }

  /** The rest of the action. Only `range` sets two variables. */
  rest(mostVariables = 1): Pipeline {
    const pipeline = this.#pipeline(mostVariables, 0);
    this.finish();
    return pipeline;
  }

  #pipeline(mostVariables: number, depth: number): Pipeline {
    if (depth > MAX_NESTING) throw this.fault(`parentheses nest over ${MAX_NESTING} deep. Use variables.`);
    const count = mostVariables === 2 && this.#peek(1)?.text === "," ? 2 : 1;
    const names = count === 2 ? [this.#peek(), this.#peek(2)] : [this.#peek()];
    const operator = this.#peek(2 * count - 1)?.text;
    const sets = (operator === ":=" || operator === "=") && names.every((name) => name?.type === "variable");
    if (sets) this.#at += 2 * count;
    const commands = [this.#command(depth, false)];
    while (this.take("|")) commands.push(this.#command(depth, true));
    const variables = sets ? names.map((name) => name?.text ?? "") : [];
    return { variables, declares: operator === ":=", commands };
  }

  #command(depth: number, isPiped: boolean): Command {
    const head = this.#operand(depth);
    const args: Operand[] = [];
    for (let next = this.#peek(); next && next.text !== "|" && next.text !== ")"; next = this.#peek()) {
      if (!next.followsSpace) throw this.#unexpected("a space");
      args.push(this.#operand(depth));
    }
    if (head.term.kind === "function" || (args.length === 0 && !isPiped)) return [head, ...args];
    throw this.fault(
      "only a function takes arguments. Put the function first, as in (eq .a 1).",
      head.offset,
    );
  }

  #operand(depth: number): Operand {
    const token = this.#peek();
    if (!token || (token.type === "mark" && token.text !== "(")) throw this.#unexpected("a value");
    this.#at++;
    const term = this.#term(token, depth);
    const fields = token.type === "field" && token.text !== "." ? [token.text.slice(1)] : [];
    for (let next = this.#peek(); next?.type === "field" && !next.followsSpace; next = this.#peek()) {
      if (next.text === "." || token.text === ".") throw this.#unexpected("a field's name");
      fields.push(next.text.slice(1));
      this.#at++;
    }
    const index = this.#peek();
    if (index?.type === "number" && index.text.startsWith(".") && !index.followsSpace)
      throw this.fault("a number cannot be a field. Read an item with (index .list 0).", index.offset);
    return { term, fields, offset: token.offset };
  }

  #term(token: Token, depth: number): Term {
    const { type, text, offset } = token;
    if (type === "field") return { kind: "dot" };
    if (type === "variable") return { kind: "variable", name: text };
    if (type === "mark") {
      const pipeline = this.#pipeline(1, depth + 1);
      if (!this.take(")")) throw this.#unexpected('")"');
      return { kind: "group", pipeline };
    }
    if (type === "word" && !CONSTANTS.has(text)) {
      this.#calls.push({ name: text, offset });
      return { kind: "function", name: text };
    }
    return { kind: "literal", value: this.#literal(token) };
  }

  #literal(token: Token): ExactJson {
    const { type, text, offset } = token;
    if (type === "word") return CONSTANTS.get(text) ?? null;
    if (type === "number") {
      const number = numberLiteral(text);
      if (number) return number;
      throw this.fault(`${text} is not a number. Put text in double quotes.`, offset);
    }
    const content = this.#unquoted(token);
    if (!text.startsWith("'")) return content;
    if ([...content].length === 1) return numeral(content.codePointAt(0) ?? 0);
    throw this.fault("single quotes hold one character. Put text in double quotes.", offset);
  }

  #unquoted({ text, offset }: Token): string {
    const content = unquote(text);
    if (content !== undefined) return content;
    throw this.fault(
      "the string has an unknown escape. Double the backslash, or quote with backticks.",
      offset,
    );
  }

  #peek(ahead = 0): Token | undefined {
    return this.action.tokens[this.#at + ahead];
  }

  #unexpected(expected: string): TemplateError {
    const token = this.#peek();
    const found = token ? token.text.slice(0, 40) : "the end of the action";
    return this.fault(
      `expected ${expected}, but found ${found}`.concat(token ? " there." : "."),
      token?.offset,
    );
  }
}
