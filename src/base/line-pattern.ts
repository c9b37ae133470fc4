import { errorMessage, UserError } from "./user-error.ts";

/** A test for one line: literal text, or after `re:` an unanchored pattern in Go's syntax, which takes linear time. */
export async function linePattern(
  pattern: string,
  literal: "whole" | "part",
): Promise<(line: string) => boolean> {
  if (!pattern.startsWith("re:"))
    return (line) => (literal === "whole" ? line === pattern : line.includes(pattern));
  const { RE2JS } = await import("re2js");
  try {
    const compiled = RE2JS.compile(pattern.slice("re:".length));
    return (line) => compiled.matcher(line).find();
  } catch (error) {
    throw new UserError(
      `"${pattern}" is not a valid pattern: ${errorMessage(error)}. Use Go's regexp syntax.`,
    );
  }
}
