import { ActionReader } from "./action-reader.ts";
import { type Item, lex } from "./lexer.ts";
import { MAX_NESTING } from "./meter.ts";
import type { Body, Branch, Statement, Template } from "./tree.ts";

/** Statements, and the `else` or `end` that followed them unless the template ran out. */
interface Section {
  readonly body: Body;
  readonly closer?: { readonly word: "else" | "end"; readonly reader: ActionReader };
}

interface Place {
  readonly depth: number;
  readonly inRange: boolean;
}

/** Parses Go's text/template syntax, in linear time. */
export function parseTemplate(source: string): Template {
  return new Parser(source).parse();
}

class Parser {
  readonly #source: string;
  readonly #items: readonly Item[];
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

  #section(place: Place): Section {
    const body: Statement[] = [];
    for (let item = this.#items[this.#at]; item; item = this.#items[this.#at]) {
      this.#at++;
      if ("text" in item) {
        body.push({ kind: "text", ...item });
        continue;
      }
      const reader = new ActionReader(this.#source, item, this.#calls);
      const word = reader.take("else", "end");
      if (word) return { body, closer: { word, reader } };
      if (place.depth > MAX_NESTING)
        throw reader.fault(`blocks nest over ${MAX_NESTING} deep. Flatten them.`);
      if (reader.take("define")) this.#define(reader.name(), reader, place);
      else body.push(this.#statement(reader, place));
    }
    return { body };
  }

  #statement(reader: ActionReader, place: Place): Statement {
    const kind = reader.take("if", "with", "range", "template", "block", "break", "continue");
    const span = () => ({ start: reader.action.start, end: this.#items[this.#at - 1]?.end ?? 0 });
    switch (kind) {
      case undefined:
        return { kind: "action", pipeline: reader.rest(), ...span() };
      case "if":
      case "with":
        return { kind, ...this.#choice(kind, reader, place), ...span() };
      case "range": {
        const pipeline = reader.rest(2);
        const { body, closer } = this.#section({ depth: place.depth + 1, inRange: true });
        return { kind, pipeline, body, otherwise: this.#otherwise(closer, reader, place), ...span() };
      }
      case "template":
      case "block": {
        const name = reader.name();
        const pipeline = reader.isDone ? undefined : reader.rest();
        if (kind === "block") this.#define(name, reader, place);
        return { kind: "template", name, pipeline, ...span() };
      }
      default:
        reader.finish();
        if (!place.inRange) throw reader.fault(`"${kind}" is outside a range. Remove it.`);
        return { kind, ...span() };
    }
  }

  #choice(kind: "if" | "with", opener: ActionReader, place: Place): { branches: Branch[]; otherwise: Body } {
    const branches: Branch[] = [];
    let reader = opener;
    while (true) {
      const pipeline = reader.rest();
      const { body, closer } = this.#section({ ...place, depth: place.depth + 1 });
      branches.push({ pipeline, body });
      if (closer?.word !== "else" || !closer.reader.take(kind))
        return { branches, otherwise: this.#otherwise(closer, opener, place) };
      reader = closer.reader;
    }
  }

  /** Reads on from a section's closer to the block's `end`. */
  #otherwise(closer: Section["closer"], opener: ActionReader, place: Place): Body {
    const hasElse = closer?.word === "else";
    if (hasElse && closer.reader.take("if")) return [this.#elseIf(closer.reader, place)];
    if (hasElse) closer.reader.finish();
    const last = hasElse ? this.#section({ ...place, depth: place.depth + 1 }) : { body: [], closer };
    this.#expectEnd(last, opener);
    return last.body;
  }

  #elseIf(reader: ActionReader, place: Place): Statement {
    const { start, end } = reader.action;
    return { kind: "if", ...this.#choice("if", reader, place), start, end };
  }

  #define(name: string, opener: ActionReader, place: Place): void {
    opener.finish();
    const section = this.#section({ depth: place.depth + 1, inRange: false });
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
