import type { SyntaxNode } from "unbash";
import { matchAt } from "../../base/match-at.ts";
import { UserError } from "../../base/user-error.ts";
import { type Edit, insertion } from "../embedded.ts";
import type { ShellDialect } from "../interpreter.ts";
import { displayName, dottedName, type ShellText, shellChildren } from "./parse.ts";
import { type Demand, type Evaluated, SinkFinder } from "./sinks.ts";
import { type Flows, filledInto, sourcesOf, type Taint } from "./taint.ts";

/** One value that reaches evaluated text. */
type EvaluatedValue = { readonly demand: Demand; readonly sources: readonly string[] } & (
  | { readonly kind: "parameter"; readonly parameter: string }
  | { readonly kind: "result"; readonly node: SyntaxNode }
  | { readonly kind: "unchecked"; readonly text: string }
);

interface Names {
  readonly associative: ReadonlySet<string>;
  readonly tainted: readonly string[];
}

/** Arithmetic text that begins at `start`, with holes where its `expansions` are. */
interface Expression {
  readonly start: number;
  readonly literal: string;
  readonly expansions: readonly SyntaxNode[];
}

const EXPANSION = /^(?:Simple|Parameter|Command|ArithmeticCommand|Arithmetic)Expansion$/;
const LITERAL_TOKEN = /(?<![\w#])[A-Za-z_]\w*|(?<=\$\{?)\d+|[[\]]/g;
const BASE = /\b(?:(?!10)\d+#|0[xX])$/;
const IS_ASSIGNED = /\s*=(?!=)/y;
/** A subscript that can be evaluated once more without effect. */
const REPEATABLE = /^(?:[\w\s$"*/%]|\$\{\w+\}|\+(?!\+)|-(?!-)){1,200}$/;
/** Takes the place of each character of an expansion, so that only literal text is searched for names. */
const HOLE = "\uE000";

/** Inserts checks where the shell would evaluate outside text, so that only a branch that runs can refuse. */
export class ArithmeticGuard {
  /** The shell functions that the checks call. */
  readonly functions = new Set<string>();
  private readonly flows: Flows;
  private readonly dialect: ShellDialect;
  private readonly taint: Taint;

  constructor(flows: Flows, dialect: ShellDialect, taint: Taint) {
    this.flows = flows;
    this.dialect = dialect;
    this.taint = taint;
  }

  /** At one offset, `closing` edits must come before `opening` ones, and those before a reference's. */
  editsFor(parsed: ShellText): { opening: Edit[]; closing: Edit[] } {
    const opening: Edit[] = [];
    const closing: Edit[] = [];
    const names = { associative: this.flows.associative, tainted: this.taint.variables };
    for (const sink of new SinkFinder(parsed, this.flows, this.dialect).find()) {
      if ("variable" in sink) {
        if (sink.sources.some(this.taint.has)) throw uncheckedAssignment(sink.variable);
        continue;
      }
      const operands = operandsOf(sink, parsed.source, names).filter(({ sources }) =>
        sources.some(this.taint.has),
      );
      opening.push(insertion(checkOffset(sink), [...new Set(operands.map(checkBefore))].join("")));
      for (const operand of operands) {
        if (operand.kind !== "result") continue;
        const { before, after } = resultCheck(operand.demand);
        this.functions.add(resultCheckFunction(operand.demand));
        opening.push(insertion(operand.node.pos, before));
        closing.push(insertion(operand.node.end, after));
      }
    }
    return { opening, closing };
  }
}

/** The start of the word, where no quote is open; but `[i]=value` must keep its bracket first. */
function checkOffset({ node, start }: Evaluated): number {
  return start !== undefined && node.type === "Word" && node.text.startsWith("[") ? start : node.pos;
}

function checkBefore(operand: EvaluatedValue): string {
  if (operand.kind !== "unchecked")
    return operand.kind === "parameter" ? parameterCheck(operand.parameter, operand.demand) : "";
  throw new UserError(
    `${operand.text} may hold outside text, and with that subscript it cannot be checked to be an integer. ` +
      "Assign the element to a variable first, and use that in the arithmetic.",
  );
}

function uncheckedAssignment(variable: string): UserError {
  return new UserError(
    `The integer variable ${variable} is filled by a loop or a read that may bring outside text, which the shell ` +
      `would evaluate unchecked. Fill an ordinary variable, then assign that to ${variable}.`,
  );
}

/** `refused` are patterns for the end of a value, from its first offending character. */
const DEMANDS: Readonly<Record<Demand, { refused: readonly string[]; advice: string }>> = {
  integer: {
    refused: ["[![:digit:][:space:]+-]*", "[[:digit:]][[:space:]+-]*", "[+-]"],
    advice: "is used in arithmetic, where it must be an integer. Pass a whole number",
  },
  digits: {
    refused: ["[![:alnum:]]*"],
    advice: "is used as the digits of an integer in arithmetic. Pass only digits",
  },
  name: {
    refused: ["[![:alnum:][:space:]_./,-]*"],
    advice: "is used as a variable name or array key that the shell evaluates. Pass a plain word",
  },
  operand: {
    refused: ["-v[[:space:]]*]*"],
    advice: "would be split into operators of test. Put double quotes around it in the script",
  },
};

/**
 * Shell text that expands to nothing, or ends the shell when `parameter` fails the demand. It needs no
 * process and leaves `$?` alone: `:=` assigns only while all is well, and `?` stops at the first failure.
 */
function parameterCheck(parameter: string, demand: Demand): string {
  const { refused, advice } = DEMANDS[demand];
  const offences = refused.map((pattern) => `\${__dw_bad:=\${${parameter}##"\${${parameter}%%${pattern}}"}}`);
  const stop = `\${__dw_bad:+\${dagwright_refused?${label(parameter)} may hold outside text and ${advice}}}`;
  return `\${${parameter}:+${offences.join("")}${stop}}`;
}

/** The text around an expansion whose result exists only once, such as a command's output. */
function resultCheck(demand: Demand): { before: string; after: string } {
  return { before: `$(__dw_${demand} "`, after: '")' };
}

/** What `resultCheck` calls. It runs in a subshell, so only a signal can end the script; `@` is no expression. */
function resultCheckFunction(demand: Demand): string {
  const { refused, advice } = DEMANDS[demand];
  const refuse = `echo 'dagwright_refused: a result may hold outside text and ${advice}' >&2; kill $$; echo @`;
  const patterns = refused.map((pattern) => `*${pattern}`).join("|");
  return `__dw_${demand}() { case "$*" in ${patterns}) ${refuse};; *) printf %s "$*";; esac; }`;
}

function label(parameter: string): string {
  const name = displayName(parameter)
    .replace(/[^\w.]+/g, " ")
    .trim();
  return /^\d+$/.test(name) ? `argument ${name}` : name;
}

/** The operands of evaluated text, each after those that its subscript uses. */
function operandsOf(sink: Evaluated, source: string, names: Names): EvaluatedValue[] {
  const { node, demand, start = node.pos, end = node.end } = sink;
  const leaves = leavesOf(node, demand).filter((leaf) => leaf.end > start && leaf.pos < end);
  const expansions = leaves.filter((leaf) => EXPANSION.test(leaf.type) && leaf.pos >= start);
  const filled = leaves
    .filter((leaf) => !EXPANSION.test(leaf.type))
    .flatMap((leaf) => filledInto(source.slice(leaf.pos, leaf.end)))
    .map((name) => parameter(name, demand));
  if (demand !== "integer")
    return [...filled, ...expansions.flatMap((leaf) => inExpansion(leaf, demand, source))];

  let literal = "";
  for (const leaf of expansions) {
    literal += source.slice(start + literal.length, leaf.pos) + HOLE.repeat(leaf.end - leaf.pos);
  }
  literal += source.slice(start + literal.length, end);
  const written = inExpression({ start, literal, expansions }, source, names.associative);
  return [...filled, ...computedNames(literal, names.tainted), ...written];
}

function inExpression(
  { start, literal, expansions }: Expression,
  source: string,
  associative: ReadonlySet<string>,
): EvaluatedValue[] {
  const items = [
    ...[...literal.matchAll(LITERAL_TOKEN)].map(({ index, 0: text }) => ({ at: index, text })),
    ...expansions.map((leaf) => ({ at: leaf.pos - start, leaf })),
  ].sort((a, b) => a.at - b.at);
  const isRead = (after: number): boolean => !matchAt(IS_ASSIGNED, literal, after);
  const operands: EvaluatedValue[] = [];
  const subscripts: { at: number; array: string }[] = [];
  let array = "";
  for (const item of items) {
    const inKey = associative.has(subscripts.at(-1)?.array ?? "");
    if ("leaf" in item) {
      const followsBase = BASE.test(literal.slice(Math.max(0, item.at - 4), item.at));
      operands.push(...inExpansion(item.leaf, inKey ? "name" : followsBase ? "digits" : "integer", source));
    } else if (item.text === "[") {
      subscripts.push({ at: item.at, array });
      array = "";
    } else if (item.text === "]") {
      const open = subscripts.pop();
      if (!open?.array || !isRead(item.at + 1)) continue;
      operands.push(element(open.array, source.slice(start + open.at + 1, start + item.at)));
    } else if (literal[item.at + item.text.length] === "[") array = item.text;
    else if (!inKey && isRead(item.at + item.text.length)) operands.push(parameter(item.text, "integer"));
  }
  return operands;
}

/** The variables that a name such as `row$i` could turn out to be. */
function computedNames(literal: string, candidates: readonly string[]): EvaluatedValue[] {
  return (literal.match(/[\w#\uE000]+/g) ?? []).flatMap((word) => {
    const [prefix, suffix] = [word.slice(0, word.indexOf(HOLE)), word.slice(word.lastIndexOf(HOLE) + 1)];
    if (!word.includes(HOLE) || !/[A-Za-z_]/.test(prefix + suffix)) return [];
    return candidates
      .filter((name) => name.startsWith(prefix) && name.endsWith(suffix))
      .map((name) => parameter(name, "integer"));
  });
}

function parameter(name: string, demand: Demand): EvaluatedValue {
  return { kind: "parameter", parameter: name, sources: [name], demand };
}

function element(array: string, subscript: string): EvaluatedValue {
  const text = `${array}[${subscript}]`;
  const common = { sources: [array], demand: "integer" } as const;
  return REPEATABLE.test(subscript)
    ? { kind: "parameter", parameter: text, ...common }
    : { kind: "unchecked", text, ...common };
}

/** The outermost expansions and single-quoted strings. Only unquoted ones can split into operands of `test`. */
function leavesOf(root: SyntaxNode, demand: Demand): SyntaxNode[] {
  const leaves: SyntaxNode[] = [];
  const pending = [root];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (demand === "operand" && node.type.endsWith("Quoted")) continue;
    if (EXPANSION.test(node.type) || node.type === "SingleQuoted" || node.type === "AnsiCQuoted")
      leaves.push(node);
    else if (node.type !== "ProcessSubstitution")
      for (const child of shellChildren(node).reverse()) pending.push(child);
  }
  return leaves;
}

function inExpansion(node: SyntaxNode, demand: Demand, source: string): EvaluatedValue[] {
  const result: EvaluatedValue = { kind: "result", node, demand, sources: sourcesOf(node, source) };
  if (node.type === "SimpleExpansion")
    return /^\$\w/.test(node.text) ? [parameter(node.text.slice(1), demand)] : [result];
  if (node.type !== "ParameterExpansion") return [result];
  const dotted = dottedName(node, source);
  if (dotted && demand === "operand") return [];
  if (node.prefix === "!" && demand === "name" && /^\w+$/.test(node.parameter)) {
    return [parameter(node.index ? `${node.parameter}[${node.index.text}]` : node.parameter, demand)].map(
      (operand) => ({ ...operand, sources: [node.parameter] }),
    );
  }
  const { operation } = node;
  const hasNumberDefault =
    operation?.type === "Default" && /^:?-\d*$/.test(operation.operator + operation.operand.text);
  if (node.prefix || node.index || (operation && !hasNumberDefault) || !/^\w+$/.test(node.parameter))
    return [result];
  return [parameter(dotted?.variable ?? node.parameter, demand)];
}
