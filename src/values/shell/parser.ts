import type * as Unbash from "unbash";
import type { ArithmeticWord, ParsedScript, SyntaxNode } from "unbash";
import { requirePackage } from "../../base/require-package.ts";
import { readName } from "../syntax/name.ts";

let loaded: typeof Unbash | undefined;

/** Loaded on first use: most commands need no parsing, and the import outweighs running one. */
function unbash(): typeof Unbash {
  loaded ??= requirePackage("unbash") as typeof Unbash;
  return loaded;
}

/** Parses with dotted names masked as variables of the same length, so offsets index `source`. */
export function parseShell(source: string): ParsedScript {
  let masked = "";
  for (const opening of source.matchAll(/\$\{#?/g)) {
    const start = opening.index + opening[0].length;
    const end = readName(source, start)?.end ?? start;
    if (source.slice(start, end).includes("."))
      masked += source.slice(masked.length, start) + "_".repeat(end - start);
  }
  return unbash().parse(masked + source.slice(masked.length));
}

export function childrenOf(node: SyntaxNode): SyntaxNode[] {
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
