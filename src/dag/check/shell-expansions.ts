import { identifyInterpreter, shebangWords } from "../../values/interpreter.ts";
import type { Reference } from "../../values/references.ts";
import { outlineOf } from "../../values/shell/taint.ts";
import type { Dag } from "../dag.ts";
import type { Step } from "../step.ts";

/** Those of a script's references that a POSIX shell would expand: not in a comment, single quotes or a quoted heredoc. */
export function expandedByShell(
  references: Reference[],
  script: string,
  { options }: Step,
  dag: Dag,
): Reference[] {
  if (references.length === 0) return [];
  const shell = (options.shell as string[] | undefined) ?? shebangWords(script) ?? dag.shell ?? ["sh"];
  if (identifyInterpreter(shell).kind !== "posix") return [];
  const { nodes: places } = outlineOf(script).unit;
  const starts = new Set(places.flatMap(({ node }) => (node.type === "ParameterExpansion" ? node.pos : [])));
  return references.filter(({ start }) => starts.has(start));
}
