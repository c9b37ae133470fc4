import type { CommandArgument, SyntaxNode, Word } from "unbash";
import type { ShellDialect } from "../interpreter.ts";
import { type BuiltinCall, builtinCallOf, DECLARING, literalOf, READING, variableOf } from "./builtins.ts";
import { assignedDefault, type ShellText, shellChildren } from "./parse.ts";
import type { Flows } from "./taint.ts";
import { ALL_ARGUMENTS, INPUT, sourcesOf } from "./taint.ts";

/** What outside text must be at a place where the shell evaluates it. */
export type Demand = "integer" | "digits" | "name" | "operand";

/** Text that the shell evaluates after expanding it: all of `node`, or its part from `start` to `end`. */
export interface Evaluated {
  readonly node: SyntaxNode;
  readonly demand: Demand;
  readonly start?: number;
  readonly end?: number;
}

/** An evaluation that no check can be placed in. */
export interface Unchecked {
  readonly node: SyntaxNode;
  readonly sources: readonly string[];
  readonly variable: string;
}

export type Sink = Evaluated | Unchecked;

const COMPARISON = /^-(?:eq|ne|lt|le|gt|ge)$/;
const KORN_ARITHMETIC = /^(?:shift|exit|return|break|continue)$/;

/** Finds the places where a shell evaluates text as arithmetic, which in bash can run commands. */
export class SinkFinder {
  private readonly parsed: ShellText;
  private readonly flows: Flows;
  private readonly dialect: ShellDialect;

  constructor(parsed: ShellText, flows: Flows, dialect: ShellDialect) {
    this.parsed = parsed;
    this.flows = flows;
    this.dialect = dialect;
  }

  find(): Sink[] {
    return this.parsed.nodes.flatMap(({ node }) =>
      this.dialect === "minimal" && node.type !== "ArithmeticExpansion" ? [] : this.inNode(node),
    );
  }

  private inNode(node: SyntaxNode): Sink[] {
    switch (node.type) {
      case "ArithmeticExpansion":
      case "ArithmeticCommand":
        return arithmetic([node.expression]);
      case "ArithmeticFor":
        return arithmetic([node.initialize, node.test, node.update]);
      case "Slice":
        return arithmetic([node.offset, node.length]);
      case "TestBinary":
        return COMPARISON.test(node.operator) ? arithmetic([node.left, node.right]) : [];
      case "TestUnary":
        return node.operator === "-v" ? this.variableName(node.operand) : [];
      case "ParameterExpansion": {
        const { parameter, index, operation } = node;
        const isIndirect =
          node.prefix === "!" && operation?.type !== "Names" && !/^[@*]$/.test(index?.text ?? "");
        return [
          ...this.subscript(parameter, index),
          ...(this.flows.integers.has(parameter) ? arithmetic([assignedDefault(node)]) : []),
          ...(isIndirect ? [{ node, demand: "name" as const }] : []),
        ];
      }
      case "Assignment": {
        const values = node.value.type === "ArrayValue" ? node.value.elements : [node.value];
        return [
          ...this.subscript(node.name, node.index),
          ...(node.value.type === "ArrayValue"
            ? values.flatMap((word) => this.elementKey(node.name, word))
            : []),
          ...(this.flows.integers.has(node.name) ? arithmetic(values) : []),
        ];
      }
      case "For":
      case "Select": {
        const sources = node.wordlist?.flatMap((word) => sourcesOf(word, this.parsed.source)) ?? [
          ALL_ARGUMENTS,
        ];
        return this.flows.integers.has(node.name.value) ? [{ node, sources, variable: node.name.value }] : [];
      }
      case "Command":
        return this.inCommand(builtinCallOf(node));
      case "Word":
      case "DoubleQuoted":
        return this.dialect === "korn" ? this.unbracedSubscripts(node) : [];
      default:
        return [];
    }
  }

  private inCommand(invocation: BuiltinCall): Sink[] {
    const { name, args, variables } = invocation;
    const isKorn = this.dialect === "korn";
    if (name === "let" || (isKorn && KORN_ARITHMETIC.test(name))) return arithmetic(args);
    const sinks = variables.flatMap((argument) => this.inVariableArgument(argument, invocation));
    if (isKorn && name === "printf") return sinks.concat(arithmetic(numericOperands(args)));
    if (name !== "test" && name !== "[") return sinks;
    const isCompared = (index: number): boolean =>
      [-1, 1].some((side) => COMPARISON.test(literalOf(args[index + side])));
    return sinks.concat(
      args.map((node, index) => ({ node, demand: isKorn && isCompared(index) ? "integer" : "operand" })),
    );
  }

  private inVariableArgument(argument: CommandArgument, { name, flags }: BuiltinCall): Sink[] {
    if (name === "export" && this.dialect !== "korn" && !this.flows.integers.has(variableOf(argument) ?? ""))
      return [];
    // `declare -n` takes a name, and `declare -a` reads a value in parentheses as an array to expand.
    const evaluatesValue = DECLARING.has(name) && /[naA]/.test(flags);
    if (argument.type === "Assignment") {
      return evaluatesValue && argument.value.type === "Word"
        ? [{ node: argument.value, demand: "name" }]
        : [];
    }
    const sinks = this.variableName(argument);
    const variable = variableOf(argument);
    if (variable === undefined || !this.flows.integers.has(variable)) return sinks;
    if (READING.has(name)) return [...sinks, { node: argument, sources: [INPUT], variable }];
    const equals = argument.text.indexOf("=");
    return equals === -1
      ? sinks
      : [...sinks, { node: argument, demand: "integer", start: argument.pos + equals + 1 }];
  }

  /** A word such as `"$name"`, `"list[$i]"` or `"$name=value"`, up to its `=`. */
  private variableName(node: Word): Sink[] {
    const open = /^["']?\w+\[/.exec(node.text)?.[0].length;
    if (open === undefined) {
      const equals = /^[^=]*/.exec(node.text.replace(/\$\{[^{}]*\}/g, (braced) => " ".repeat(braced.length)));
      return [{ node, demand: "name", end: node.pos + (equals?.[0].length ?? 0) }];
    }
    const demand = this.flows.associative.has(variableOf(node) ?? "") ? "name" : "integer";
    const close = node.text.search(/\]["']?\+?=/);
    return [{ node, demand, start: node.pos + open, end: close === -1 ? node.end : node.pos + close }];
  }

  private subscript(array: string, index: Word | undefined): Sink[] {
    return this.flows.associative.has(array) ? [] : arithmetic([index]);
  }

  /** The `[i]` of `list=([i]=value)`. */
  private elementKey(array: string, node: Word): Sink[] {
    const close = node.text.startsWith("[") ? node.text.search(/\]\+?=/) : -1;
    if (close === -1 || this.flows.associative.has(array)) return [];
    return [{ node, demand: "integer", start: node.pos + 1, end: node.pos + close }];
  }

  /** zsh reads `$list[i]` as `${list[i]}`. */
  private unbracedSubscripts(node: SyntaxNode): Sink[] {
    // One that opens inside another ends at the same bracket, so it is checked with that one.
    let checkedTo = 0;
    return shellChildren(node).flatMap((part): Sink[] => {
      if (part.type !== "SimpleExpansion" || this.parsed.source[part.end] !== "[") return [];
      if (part.end < checkedTo || this.flows.associative.has(part.text.slice(1))) return [];
      const length = this.parsed.source.slice(part.end, node.end).indexOf("]");
      checkedTo = length === -1 ? node.end : part.end + length;
      if (length === -1) return [];
      return [{ node, demand: "integer", start: part.end + 1, end: part.end + length }];
    });
  }
}

function arithmetic(nodes: readonly (SyntaxNode | undefined)[]): Sink[] {
  return nodes.flatMap((node) => (node ? [{ node, demand: "integer" as const }] : []));
}

/** The arguments that a `printf` format takes as numbers. */
function numericOperands(args: readonly CommandArgument[]): CommandArgument[] {
  const [format, ...operands] = args.slice({ "-v": 2, "--": 1 }[literalOf(args[0])] ?? 0);
  const conversions =
    literalOf(format)
      .replaceAll("%%", "")
      .match(/\*(?=[-+#.*\d]{0,9}[A-Za-z])|(?<=%[-+ #.*\d]{0,12})[A-Za-z]/g) ?? [];
  return operands.filter((_, index) => /[*diouxXeEfgG]/.test(conversions[index % conversions.length] ?? ""));
}
