import type { Json } from "../../base/json.ts";
import { identifyInterpreter, shebangWords } from "../../values/interpreter.ts";
import type { Script } from "../../values/launch.ts";
import type { Scope } from "../../values/scope.ts";
import { expandWords, splitWords } from "../../values/words.ts";

/** The shells that a step could use, strongest first, each as written. */
export interface Shells {
  /** Among an SSH step's options. */
  readonly own?: Json;
  /** In the DAG's `ssh` block. */
  readonly shared?: Json;
  /** The step's `shell`. */
  readonly fallback?: Json;
  readonly byDefault: readonly string[];
}

/** The DAG's `ssh.shell` gives way to a `#!` line, and to a step that is written in another language. */
export function remoteScript(text: string, shells: Shells, scope: Scope): Script {
  const [own, shared, fallback] = [shells.own, shells.shared, shells.fallback].map((shell) =>
    words(shell, scope),
  );
  const interpreter = fallback && identifyInterpreter(fallback);
  const namesLanguage = interpreter
    ? interpreter.kind === "other" && interpreter.language
    : shebangWords(text);
  const shell = own ?? (namesLanguage ? fallback : (shared ?? fallback));
  return { text, shell, defaultShell: expandWords(shells.byDefault, scope) };
}

function words(shell: Json | undefined, scope: Scope): string[] | undefined {
  const written = Array.isArray(shell) ? shell.map(String) : splitWords(String(shell ?? ""));
  return written.length > 0 ? expandWords(written, scope) : undefined;
}
