import { requirePackage } from "../base/require-package.ts";

/** Each of these takes one column. Other text needs libraries that take longer to load than a list takes to print. */
const PLAIN = /^[ -~…]*$/;

export function widthOf(line: string): number {
  if (PLAIN.test(line)) return line.length;
  return (requirePackage("string-width") as typeof import("string-width")).default(line);
}

/** Breaks a painted line at the margin, and keeps every space. */
export function wrapExact(line: string, width: number): string[] {
  const wrapAnsi = (requirePackage("wrap-ansi") as typeof import("wrap-ansi")).default;
  return wrapAnsi(line, width, { hard: true, wordWrap: false, trim: false }).split("\n");
}

/** A painted line, cut to the width. */
export function fit(line: string, width: number): string {
  if (widthOf(line) <= width) return line;
  const kept = Math.max(1, width - 1);
  return `${PLAIN.test(line) ? line.slice(0, kept) : wrapExact(line, kept)[0]}…`;
}
