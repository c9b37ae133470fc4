import { parseParts } from "./syntax/parse.ts";
import type { Part, Reference } from "./syntax/parts.ts";

export type { Reference } from "./syntax/parts.ts";

/** Every reference in `text`, in order, with those nested in a fallback. Quotes are not considered. */
export function findReferences(text: string): Reference[] {
  return referencesIn(parseParts(text));
}

/** The commands that `text` has in backticks. */
export function findCommands(text: string): string[] {
  return parseParts(text, { backticks: true }).flatMap((part) =>
    part.type === "command" ? [part.command] : [],
  );
}

/** The reference that `text` consists of, apart from white space around it. */
export function wholeReference(text: string): Reference | undefined {
  const [first, second] = parseParts(text.trim());
  return first?.type === "reference" && !second ? first : undefined;
}

function referencesIn(parts: readonly Part[]): Reference[] {
  return parts.flatMap((part) => {
    if (part.type !== "reference") return [];
    return part.operation && "operand" in part.operation
      ? [part, ...referencesIn(part.operation.operand)]
      : [part];
  });
}
