import { refuseNul } from "../nul.ts";
import { singleQuoted } from "../words.ts";

export function quote(text: string): string {
  refuseNul(text, "A word of the remote command");
  return singleQuoted(text);
}

/** A shell can export only its own kind of name, and must not die on one that it keeps read-only, such as UID. */
export function exportCommands(env: Readonly<Record<string, string>>): string[] {
  return Object.entries(env)
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name))
    .map(([name, text]) => `command export ${name}=${quote(text)} 2>/dev/null || :`);
}
