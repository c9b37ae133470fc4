// Parses shell scripts, for the run-time guards here and for the warnings of dag/check/interpreted.

import type * as Unbash from "unbash";
import type {
  ArithmeticWord,
  CommandExpansionPart,
  ParameterExpansionPart,
  ParsedScript,
  SyntaxNode,
  Word,
} from "unbash";
import { requirePackage } from "../../base/require-package.ts";
import { type Name, readName } from "../references.ts";

/**
 * What an expansion needs in order to stay one word: `bare` needs double quotes, `quoted` must not get any.
 * `deferred` is the action of a `trap`, which the same shell expands later.
 */
type Quoting = "bare" | "quoted" | "deferred";

export interface QuotedNode {
  readonly node: SyntaxNode;
  readonly quoting: Quoting;
}

/** Shell text with its nodes in source order. */
export interface ShellText {
  readonly source: string;
  readonly nodes: QuotedNode[];
  /** Backtick commands with escapes in them, which the shell reads only after removing those. */
  readonly backquoted: { readonly start: number; readonly end: number; readonly parsed: ShellText }[];
  /** The first thing that the parser could not read. */
  problem?: { readonly message: string; readonly offset: number };
}

/** A DAG reference that the shell cannot read by itself. */
interface Dotted extends Name {
  readonly end: number;
  /** The generated variable that holds its value. */
  readonly variable: string;
}

/** Each level of an unclosed substitution scans the rest of the text again. */
const MOST_UNREADABLE_SCRIPTS = 8;
let loaded: typeof Unbash | undefined;
const PREFIX = "__dw_v";

export function parseShellText(source: string): ShellText {
  const parsed: ShellText = { source, nodes: [], backquoted: [] };
  const pending: QuotedNode[] = [{ node: parseShell(source), quoting: "bare" }];
  let unreadable = 0;
  for (let current = pending.pop(); current; current = pending.pop()) {
    const { node, quoting } = current;
    parsed.nodes.push(current);
    const error = node.type === "Script" ? node.errors?.[0] : undefined;
    if (error) parsed.problem ??= { message: error.message, offset: error.pos };
    if (error && ++unreadable > MOST_UNREADABLE_SCRIPTS) continue;
    if ("script" in node && !node.script)
      parsed.problem ??= { message: "nested too deeply", offset: node.pos };
    if ("script" in node && node.text.startsWith("`") && node.text.includes("\\")) {
      readBackquoted(parsed, node, quoting);
      continue;
    }
    for (const child of shellChildren(node).reverse())
      pending.push({ node: child, quoting: quotingOf(child, current) });
  }
  return parsed;
}

export function withBackquoted(parsed: ShellText): ShellText[] {
  return [parsed, ...parsed.backquoted.flatMap((inner) => withBackquoted(inner.parsed))];
}

function readBackquoted(
  outer: ShellText,
  node: Pick<CommandExpansionPart, "pos" | "end">,
  quoting: Quoting,
): void {
  const [start, end] = [node.pos + 1, node.end - 1];
  const escapes = quoting === "quoted" ? /\\([$`\\"])/g : /\\([$`\\])/g;
  const parsed = parseShellText(outer.source.slice(start, end).replace(escapes, "$1"));
  outer.backquoted.push({ start, end, parsed });
  if (parsed.problem) outer.problem ??= { message: parsed.problem.message, offset: start };
}

function quotingOf(child: SyntaxNode, { node, quoting }: QuotedNode): Quoting {
  switch (node.type) {
    case "DoubleQuoted":
    case "LocaleString":
    case "HereDocBody":
    case "ArithmeticExpansion":
    case "ArithmeticCommand":
    case "Slice":
      return "quoted";
    case "ArithmeticFor":
      return child === node.body ? "bare" : "quoted";
    // Quotes in a pattern make it literal, even inside other quotes.
    case "Remove":
    case "Replace":
    case "Script":
    case "CompoundList":
      return "bare";
    case "ParameterExpansion":
    case "Assignment":
      return child === node.index ? "quoted" : quoting;
    case "TestBinary":
      return node.operator === "=~" && child === node.right ? "quoted" : quoting;
    case "Command":
      return node.name?.value === "trap" ? "deferred" : "bare";
    default:
      return quoting;
  }
}

/** Loaded on first use: most commands need no parsing, and the import outweighs running one. */
function unbash(): typeof Unbash {
  loaded ??= requirePackage("unbash") as typeof Unbash;
  return loaded;
}

/** Parses with dotted names masked as variables of the same length, so offsets index `source`. */
function parseShell(source: string): ParsedScript {
  let masked = "";
  for (const opening of source.matchAll(/\$\{#?/g)) {
    const start = opening.index + opening[0].length;
    const end = readName(source, start)?.end ?? start;
    if (source.slice(start, end).includes("."))
      masked += source.slice(masked.length, start) + "_".repeat(end - start);
  }
  return unbash().parse(masked + source.slice(masked.length));
}

export function shellChildren(node: SyntaxNode): SyntaxNode[] {
  if (node.type === "ArithmeticWord" && !node.parts) return unbracedExpansions(node);
  const children: SyntaxNode[] = [];
  unbash().forEachChild(node, (child) => {
    children.push(child);
  });
  return children;
}

/** In arithmetic the parser gives a lone `$1` or `$name` no parts. */
function unbracedExpansions({ value, pos }: ArithmeticWord): SyntaxNode[] {
  return [...value.matchAll(/\$(?:[A-Za-z_]\w*|[\d@*#?$!])/g)].map(({ 0: text, index }) => ({
    type: "SimpleExpansion",
    pos: pos + index,
    end: pos + index + text.length,
    text,
  }));
}

/** The `w` of `${x=w}` or `${x:=w}`, which the shell also assigns to `x`. */
export function assignedDefault({ operation }: ParameterExpansionPart): Word | undefined {
  return operation?.type === "Default" && operation.operator.endsWith("=") ? operation.operand : undefined;
}

export function dottedName(node: ParameterExpansionPart, source: string): Dotted | undefined {
  const name = readName(source, node.parameterPos);
  if (!name?.path.length || node.prefix === "!") return undefined;
  return { ...name, variable: generatedName(source.slice(node.parameterPos, name.end)) };
}

/** The shell variable that holds `${reference}`. Distinct references get distinct names. */
export function generatedName(reference: string): string {
  return (
    PREFIX + reference.replace(/[^A-Za-z0-9]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`)
  );
}

/** How messages name a variable: a generated one by the reference whose value it holds. */
export function displayName(name: string): string {
  if (!name.startsWith(PREFIX)) return name;
  return name
    .slice(PREFIX.length)
    .replace(/_([0-9a-f]+)_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}
