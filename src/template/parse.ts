import type { ExactJson } from "../base/exact-json.ts";
import {
  type ActionToken,
  lex,
  numberLiteral,
  type TemplateAction,
  type TemplateItem,
  unquote,
} from "./lexer.ts";
import { MAX_NESTING } from "./meter.ts";
import {
  type Body,
  type Command,
  type Operand,
  type Pipeline,
  type Template,
  type TemplateBranch,
  TemplateError,
  type TemplateStatement,
  type Term,
} from "./template.ts";
import { numeral } from "./values.ts";

/** Statements, and the `else` or `end` that followed them unless the template ran out. */
interface Section {
  readonly body: Body;
  readonly closer?: { readonly word: "else" | "end"; readonly reader: ActionReader };
}

interface Nesting {
  readonly depth: number;
  readonly inRange: boolean;
}

const CONSTANTS = new Map<string, ExactJson>([
  ["true", true],
  ["false", false],
  ["nil", null],
]);

/** Parses Go's text/template syntax, in linear time. */
export function parseTemplate(source: string): Template {
  return new Parser(source).parse();
}

class Parser {
  readonly #source: string;
  readonly #items: readonly TemplateItem[];
  readonly #defined = new Map<string, Body>();
  readonly #calls: Template["calls"][number][] = [];
  #at = 0;

  constructor(source: string) {
    this.#source = source;
    this.#items = lex(source);
  }

  parse(): Template {
    const { body, closer } = this.#section({ depth: 0, inRange: false });
    if (closer)
      throw closer.reader.fault(`this "${closer.word}" belongs to no if, with or range. Remove it.`);
    return { source: this.#source, body, defined: this.#defined, calls: this.#calls };
  }

  #section(nesting: Nesting): Section {
    const body: TemplateStatement[] = [];
    for (let item = this.#items[this.#at]; item; item = this.#items[this.#at]) {
      this.#at++;
      if ("text" in item) {
        body.push({ kind: "text", ...item });
        continue;
      }
      const reader = new ActionReader(this.#source, item, this.#calls);
      const word = reader.take("else", "end");
      if (word) return { body, closer: { word, reader } };
      if (nesting.depth > MAX_NESTING)
        throw reader.fault(`blocks nest over ${MAX_NESTING} deep. Flatten them.`);
      if (reader.take("define")) this.#define(reader.name(), reader, nesting);
      else body.push(this.#statement(reader, nesting));
    }
    return { body };
  }

  #statement(reader: ActionReader, nesting: Nesting): TemplateStatement {
    const kind = reader.take("if", "with", "range", "template", "block", "break", "continue");
    const span = () => ({ start: reader.action.start, end: this.#items[this.#at - 1]?.end ?? 0 });
    switch (kind) {
      case undefined:
        return { kind: "action", pipeline: reader.rest(), ...span() };
      case "if":
      case "with":
        return { kind, ...this.#choice(kind, reader, nesting), ...span() };
      case "range": {
        const pipeline = reader.rest(2);
        const { body, closer } = this.#section({ depth: nesting.depth + 1, inRange: true });
        return { kind, pipeline, body, otherwise: this.#otherwise(closer, reader, nesting), ...span() };
      }
      case "template":
      case "block": {
        const name = reader.name();
        const pipeline = reader.isDone ? undefined : reader.rest();
        if (kind === "block") this.#define(name, reader, nesting);
        return { kind: "template", name, pipeline, ...span() };
      }
      default:
        reader.finish();
        if (!nesting.inRange) throw reader.fault(`"${kind}" is outside a range. Remove it.`);
        return { kind, ...span() };
    }
  }

  #choice(
    kind: "if" | "with",
    opener: ActionReader,
    nesting: Nesting,
  ): { branches: TemplateBranch[]; otherwise: Body } {
    const branches: TemplateBranch[] = [];
    let reader = opener;
    while (true) {
      const pipeline = reader.rest();
      const { body, closer } = this.#section({ ...nesting, depth: nesting.depth + 1 });
      branches.push({ pipeline, body });
      if (closer?.word !== "else" || !closer.reader.take(kind))
        return { branches, otherwise: this.#otherwise(closer, opener, nesting) };
      reader = closer.reader;
    }
  }

  /** Reads on from a section's closer to the block's `end`. */
  #otherwise(closer: Section["closer"], opener: ActionReader, nesting: Nesting): Body {
    const hasElse = closer?.word === "else";
    if (hasElse && closer.reader.take("if")) return [this.#elseIf(closer.reader, nesting)];
    if (hasElse) closer.reader.finish();
    const last = hasElse ? this.#section({ ...nesting, depth: nesting.depth + 1 }) : { body: [], closer };
    this.#expectEnd(last, opener);
    return last.body;
  }

  #elseIf(reader: ActionReader, nesting: Nesting): TemplateStatement {
    const { start, end } = reader.action;
    return { kind: "if", ...this.#choice("if", reader, nesting), start, end };
  }

  #define(name: string, opener: ActionReader, nesting: Nesting): void {
    opener.finish();
    const section = this.#section({ depth: nesting.depth + 1, inRange: false });
    this.#expectEnd(section, opener);
    if (isBlank(this.#defined.get(name) ?? [])) this.#defined.set(name, section.body);
    else if (!isBlank(section.body)) throw opener.fault(`"${name}" is defined twice. Rename one.`);
  }

  #expectEnd({ closer }: Section, opener: ActionReader): void {
    if (!closer) throw opener.fault("this block is not closed. Add {{ end }}.");
    if (closer.word === "else") throw closer.reader.fault('expected {{ end }}, but found "else".');
    closer.reader.finish();
  }
}

function isBlank(body: Body): boolean {
  return body.every((statement) => statement.kind === "text" && statement.text.trim() === "");
}

/** Reads the tokens of one action, from left to right. */
class ActionReader {
  readonly action: TemplateAction;
  readonly #source: string;
  readonly #calls: Template["calls"][number][];
  #at = 0;

  constructor(source: string, action: TemplateAction, calls: Template["calls"][number][]) {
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

  #term(token: ActionToken, depth: number): Term {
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

  #literal(token: ActionToken): ExactJson {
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

  #unquoted({ text, offset }: ActionToken): string {
    const content = unquote(text);
    if (content !== undefined) return content;
    throw this.fault(
      "the string has an unknown escape. Double the backslash, or quote with backticks.",
      offset,
    );
  }

  #peek(ahead = 0): ActionToken | undefined {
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
