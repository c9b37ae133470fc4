import type { SyntaxNode } from "unbash";
import { findEmbedded } from "../embedded.ts";
import { dottedName, generatedName } from "./generated.ts";
import { childrenOf } from "./parser.ts";

/** Stands for what commands print, files hold and patterns match: any of it may repeat an outside value. */
export const INPUT = "<input>";
/** Stands for all positional parameters. */
export const ARGUMENTS = "@";

export function identifiersIn(text: string): string[] {
  return text.match(/(?<![\w#])[A-Za-z_]\w*/g) ?? [];
}

function parameterSource(parameter: string): string {
  return parameter === "*" ? ARGUMENTS : parameter;
}

/** The generated variables that single-quoted text may be filled in from. */
export function filledInto(text: string): string[] {
  return findEmbedded(text).flatMap(({ reference }) =>
    reference.braced ? [generatedName(reference.text.slice(2, -1))] : [],
  );
}

/** The variables whose text can end up in a word. Names in its literal text count, as arithmetic follows them. */
export function sourcesOf(node: SyntaxNode, source: string): string[] {
  const inChildren = (): string[] => childrenOf(node).flatMap((child) => sourcesOf(child, source));
  switch (node.type) {
    case "ArithmeticExpansion":
      return [];
    case "CommandExpansion":
    case "ArithmeticCommandExpansion":
    case "ProcessSubstitution":
    case "Glob":
    case "ExtendedGlob":
      return [INPUT];
    case "SimpleExpansion":
      return [parameterSource(node.text.slice(1))];
    case "ParameterExpansion": {
      if (node.prefix) return node.prefix === "#" ? [] : [INPUT];
      const dotted = dottedName(node, source);
      const operands =
        node.operation && node.operation.type !== "Slice" ? sourcesOf(node.operation, source) : [];
      return [...(dotted ? [dotted.variable, dotted.root] : [parameterSource(node.parameter)]), ...operands];
    }
    case "SingleQuoted":
    case "AnsiCQuoted":
      return [...identifiersIn(node.value), ...filledInto(source.slice(node.pos, node.end))];
    case "Literal":
      return identifiersIn(node.value);
    case "Word":
      return node.parts ? inChildren() : identifiersIn(node.value);
    default:
      return inChildren();
  }
}
