import { RE2JS } from "re2js";
import { oneLine } from "../../base/display-text.ts";
import { UserError } from "../../base/user-error.ts";

const MAX_LENGTH = 1024;
const TOKEN = /\\.|(?<=^|[/{,])\*\*(?:\/|(?=$|[,}]))|\*+|\[[!^]?[^\]]+\]|./gsu;

/**
 * Tests paths against a glob; with `andBelow`, a folder's match holds for all that is in it. Both the glob and
 * the paths may be outside text, so this runs on RE2: picomatch backtracks, and `*a*a*a*a*a*b` would hang it.
 */
export function globMatcher(glob: string, andBelow = false): (path: string) => boolean {
  const refusal = (fault: string): UserError =>
    new UserError(
      `The glob "${oneLine(glob, 100)}" ${fault}. Correct it; a backslash makes a character literal.`,
    );
  if (glob.length > MAX_LENGTH) throw refusal(`is over ${MAX_LENGTH} characters long`);
  try {
    const source = translate(glob.replace(/^\.\/|\/$/g, ""));
    const pattern = RE2JS.compile(`(?s:${source}${andBelow ? "(?:/.*)?" : ""})`);
    return (path) => pattern.matches(path);
  } catch {
    throw refusal("has a bracket or brace that is not closed, or a range that runs backwards");
  }
}

function translate(glob: string): string {
  let braces = 0;
  return glob.replace(TOKEN, (token, at: number) => {
    if (token === "**/") return "(?:.*/)?";
    if (token === "**" && /^[/{,]?$/.test(glob.charAt(at - 1)) && /^[,}]?$/.test(glob.charAt(at + 2)))
      return ".*";
    if (token.startsWith("*")) return "[^/]*";
    if (token === "?") return "[^/]";
    if (token.startsWith("[")) return characterClass(token);
    if (token === "," && braces > 0) return "|";
    if (token === "{" || (token === "}" && braces > 0)) {
      braces += token === "{" ? 1 : -1;
      return token === "{" ? "(?:" : ")";
    }
    return literal(token.replace(/^\\(?=.)/s, ""));
  });
}

function characterClass(token: string): string {
  if (token === "[") throw new SyntaxError("unclosed bracket");
  const negated = /^\[[!^][^\]]/.test(token);
  const members = token
    .slice(negated ? 2 : 1, -1)
    .replace(/\\?([^-])/gsu, (_, character: string) => literal(character));
  return `[${negated ? "^/" : ""}${members.replace(/^-/, "\\-")}]`;
}

function literal(character: string): string {
  return `\\x{${character.codePointAt(0)?.toString(16)}}`;
}
