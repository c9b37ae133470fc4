import { posix } from "node:path";
import type { Scope } from "../scope.ts";
import { rewriteScript } from "../shell/rewrite.ts";
import { singleQuoted } from "../words.ts";
import { buildEnvironment, fitsInArgument, type Launch } from "./environment.ts";
import type { PosixShell } from "./interpreter.ts";

/** A script that looks for its own file, or searches command lines and would find its own text there. */
const NEEDS_OWN_FILE = /\$\{?0|BASH_SOURCE|\b(?:pgrep|pkill|ps)\b/;
const TRANSPARENT_WRAPPER = /(?:^|\/)(?:env|busybox)$/;

export function launchPosixShell(text: string, shell: PosixShell, scope: Scope, folder: string): Launch {
  const script = rewriteScript(text, shell.family, scope);
  const variables = new Map([...scope.variables, ...script.variables]);
  const { env, files, spilled } = buildEnvironment(variables, scope.positional, folder);
  const mayLoseEnvironment = !shell.wrapper.every((word) => TRANSPARENT_WRAPPER.test(word));
  const prelude = [
    ...loadSpilled(spilled, scope.positional.length),
    ...(mayLoseEnvironment ? [...script.variables.keys()].map(requireVariable) : []),
    ...script.functions,
  ];
  // The prelude shares the first line, so that the shell's line numbers are the author's.
  const code = [...prelude, script.text].join("; ");
  const command = [...shell.wrapper, shell.program, ...shell.options];
  const args = scope.positional.map((value, index) => (spilled.has(String(index + 1)) ? "" : value.text));
  if (fitsInArgument(` ${code}`) && !(text.includes("\n") && NEEDS_OWN_FILE.test(text))) {
    const notAnOption = /^[-+]/.test(code) ? ` ${code}` : code;
    return { argv: [...command, "-c", notAnOption, shell.program, ...args], env, files };
  }
  const path = posix.join(folder, "script.sh");
  return {
    argv: [...command, path, ...args],
    env,
    files: [...files, { path, content: code, executable: true }],
  };
}

function loadSpilled(spilled: ReadonlyMap<string, string>, argumentCount: number): string[] {
  const positions = Array.from({ length: argumentCount }, (_, index) => String(index + 1));
  const holder = (name: string): string => (positions.includes(name) ? `__dw_argument${name}` : name);
  const commands = [...spilled]
    .map(([name, path]) => [holder(name), path] as const)
    .filter(([name]) => /^[A-Za-z_]\w*$/.test(name))
    // `unset` drops an inherited export mark. The final x keeps trailing line breaks.
    .map(
      ([name, path]) =>
        `unset ${name}; ${name}=$(cat ${singleQuoted(path)} && echo x) || exit; ${name}=\${${name}%x}`,
    );
  if (!positions.some((position) => spilled.has(position))) return commands;
  const args = positions.map((position) => `"\${${spilled.has(position) ? holder(position) : position}}"`);
  return [...commands, `set -- ${args.join(" ")}`];
}

function requireVariable(name: string): string {
  return `: "\${${name}?the step environment did not reach the shell. Let the wrapper keep it, as sudo -E does}"`;
}
