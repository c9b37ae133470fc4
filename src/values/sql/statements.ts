import { didYouMean } from "../../base/nearest.ts";
import { UserError } from "../../base/user-error.ts";
import { type Dialect, definesRoutine, isWord, SqlLexer, type Token } from "./lexer.ts";

export type SqlParam = string | number | boolean | null;
export type SqlParams = readonly SqlParam[] | ReadonlyMap<string, SqlParam>;

export interface Statement {
  /** With its parameters numbered from 1, as the database spells them. */
  readonly sql: string;
  readonly values: readonly SqlParam[];
  /** Where it starts in the query. */
  readonly line: number;
  /** Its first word, in capitals. */
  readonly verb: string;
  /** Whether it only selects, so that rows which are not wanted need not be read. */
  readonly selects: boolean;
}

interface Placeholder {
  readonly start: number;
  readonly end: number;
  /** A name, or a position from 1. */
  readonly key: string | number;
}

function placeholder(dialect: Dialect, position: number): string {
  return `${dialect === "postgres" ? "$" : "?"}${position}`;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Cuts SQL into statements, each with the values that it binds. All are checked before any can run. */
export function toStatements(sql: string, dialect: Dialect, params: SqlParams | undefined): Statement[] {
  const binder = new Binder(dialect, params);
  let line = 1;
  let counted = 0;
  const statements = new SqlLexer(dialect).feed(sql).statements.flatMap((tokens): Statement[] => {
    const [first] = tokens;
    if (!first) return [];
    for (; counted < first.start; counted++) if (sql[counted] === "\n") line++;
    const has = (...words: string[]): boolean => tokens.some((token) => isWord(token, ...words));
    if (isWord(first, "copy") && has("stdin", "stdout")) {
      throw new UserError(
        `Line ${line} of the query: COPY cannot use STDIN or STDOUT here. Use postgres.import, or a SELECT with output_format: csv.`,
      );
    }
    const selects = isWord(first, "select", "with", "values", "table") && !has("returning");
    return [{ ...binder.bind(sql, tokens), line, verb: first.text.toUpperCase(), selects }];
  });
  if (statements.length === 0) throw new UserError("with.query holds no SQL. Check what it refers to.");
  binder.checkAllUsed();
  return statements;
}

class Binder {
  readonly #dialect: Dialect;
  readonly #isList: boolean;
  readonly #values: ReadonlyMap<string | number, SqlParam>;
  readonly #used = new Set<string | number>();
  /** SQLite's bare `?` takes the next position, counted through all statements. */
  #lastPosition = 0;

  constructor(dialect: Dialect, params: SqlParams = []) {
    this.#dialect = dialect;
    this.#isList = !("get" in params);
    this.#values = "get" in params ? params : new Map(params.map((value, index) => [index + 1, value]));
  }

  bind(sql: string, tokens: readonly Token[]): Pick<Statement, "sql" | "values"> {
    const positions = new Map<string | number, number>();
    const values: SqlParam[] = [];
    let text = "";
    let at = tokens[0]?.start ?? 0;
    for (const { start, end, key } of definesRoutine(tokens) ? [] : this.#placeholders(tokens)) {
      const value = this.#values.get(key);
      if (value === undefined) throw this.#missing(sql.slice(start, end), key);
      const position = positions.get(key) ?? values.push(value);
      positions.set(key, position);
      this.#used.add(key);
      text += `${sql.slice(at, start)}${/\w/.test(sql.charAt(start - 1)) ? " " : ""}${placeholder(this.#dialect, position)}`;
      at = end;
    }
    return { sql: text + sql.slice(at, tokens.at(-1)?.end), values };
  }

  checkAllUsed(): void {
    const unused = [...this.#values.keys()].find((key) => !this.#used.has(key));
    if (!this.#isList || unused === undefined) return;
    const wanted = this.#dialect === "postgres" ? `$${unused}` : "?";
    throw new UserError(
      `The query does not use item ${unused} of with.params. Remove it, or write ${wanted} for it, without quotes.`,
    );
  }

  *#placeholders(tokens: readonly Token[]): Generator<Placeholder> {
    const isSqlite = this.#dialect === "sqlite";
    let brackets = 0;
    for (const [index, { kind, text, start, end }] of tokens.entries()) {
      const before = tokens[index - 1]?.end === start ? tokens[index - 1] : undefined;
      const after = tokens[index + 1]?.start === end ? tokens[index + 1] : undefined;
      if (kind === "dollar" && /^\$\d/.test(text)) yield { start, end, key: Number(text.slice(1)) };
      else if (kind === "dollar" && isSqlite && text !== "$") yield { start, end, key: text.slice(1) };
      if (kind !== "symbol") continue;
      brackets += Number(text === "[") - Number(text === "]");
      if (text === "?" && isSqlite) {
        const number = after?.kind === "number" ? after : undefined;
        const key = number ? Number(number.text) : this.#lastPosition + 1;
        this.#lastPosition = Math.max(this.#lastPosition, key);
        yield { start, end: number?.end ?? end, key };
      } else if (after?.kind === "word" && (text === ":" || (text === "@" && isSqlite))) {
        if (isSqlite || this.#isNamed(after.text, before, brackets > 0))
          yield { start, end: after.end, key: after.text };
      }
    }
  }

  /** PostgreSQL has colons of its own: `a::int`, `a[lo:hi]` and `JSON_OBJECT('k':v)`. */
  #isNamed(name: string, before: Token | undefined, inBrackets: boolean): boolean {
    if (before?.text === ":") return false;
    const followsOperand = before !== undefined && (before.kind !== "symbol" || ")]".includes(before.text));
    return this.#values.has(name) ? !(followsOperand && inBrackets) : !(followsOperand || inBrackets);
  }

  #missing(written: string, key: string | number): UserError {
    const names = [...this.#values.keys()].map(String);
    const isNamed = typeof key === "string";
    const remedy =
      names.length > 0 && isNamed === this.#isList
        ? `Make with.params a ${isNamed ? "map" : "list"}.`
        : `Add it${written.startsWith("$") && names.length === 0 ? ", or define what it refers to" : ""}.`;
    const hint = isNamed ? didYouMean(key, names) : "";
    return new UserError(`The query uses ${written}, for which with.params has no value. ${remedy}${hint}`);
  }
}
