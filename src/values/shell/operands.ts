import type { SyntaxNode } from "unbash";
import { matchAt } from "../../base/match-at.ts";
import { dottedName } from "./generated.ts";
import { childrenOf } from "./parser.ts";
import type { Demand, Evaluated } from "./sinks.ts";
import { filledInto, sourcesOf } from "./sources.ts";

/** One value that reaches evaluated text. */
export type Operand = { readonly demand: Demand; readonly sources: readonly string[] } & (
  | { readonly kind: "parameter"; readonly parameter: string }
  | { readonly kind: "result"; readonly node: SyntaxNode }
  | { readonly kind: "unchecked"; readonly text: string }
);

const EXPANSION = /^(?:Simple|Parameter|Command|ArithmeticCommand|Arithmetic)Expansion$/;
const LITERAL_TOKEN = /(?<![\w#])[A-Za-z_]\w*|(?<=\$\{?)\d+|[[\]]/g;
const BASE = /\b(?:(?!10)\d+#|0[xX])$/;
const IS_ASSIGNED = /\s*=(?!=)/y;
/** A subscript that can be evaluated once more without effect. */
const REPEATABLE = /^(?:[\w\s$"*/%]|\$\{\w+\}|\+(?!\+)|-(?!-)){1,200}$/;
/** Takes the place of each character of an expansion, so that only literal text is searched for names. */
const HOLE = "\uE000";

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

/** The operands of evaluated text, each after those that its subscript uses. */
export function operandsOf(sink: Evaluated, source: string, names: Names): Operand[] {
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
): Operand[] {
  const items = [
    ...[...literal.matchAll(LITERAL_TOKEN)].map(({ index, 0: text }) => ({ at: index, text })),
    ...expansions.map((leaf) => ({ at: leaf.pos - start, leaf })),
  ].sort((a, b) => a.at - b.at);
  const isRead = (after: number): boolean => !matchAt(IS_ASSIGNED, literal, after);
  const operands: Operand[] = [];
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
function computedNames(literal: string, candidates: readonly string[]): Operand[] {
  return (literal.match(/[\w#\uE000]+/g) ?? []).flatMap((word) => {
    const [prefix, suffix] = [word.slice(0, word.indexOf(HOLE)), word.slice(word.lastIndexOf(HOLE) + 1)];
    if (!word.includes(HOLE) || !/[A-Za-z_]/.test(prefix + suffix)) return [];
    return candidates
      .filter((name) => name.startsWith(prefix) && name.endsWith(suffix))
      .map((name) => parameter(name, "integer"));
  });
}

function parameter(name: string, demand: Demand): Operand {
  return { kind: "parameter", parameter: name, sources: [name], demand };
}

function element(array: string, subscript: string): Operand {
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
      for (const child of childrenOf(node).reverse()) pending.push(child);
  }
  return leaves;
}

function inExpansion(node: SyntaxNode, demand: Demand, source: string): Operand[] {
  const result: Operand = { kind: "result", node, demand, sources: sourcesOf(node, source) };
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
