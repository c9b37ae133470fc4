import { posix } from "node:path";
import { UserError } from "../../base/user-error.ts";
import { type Launch, launchScript, type Script } from "../launch.ts";
import { fitsInArgument } from "../process/environment.ts";
import { identifyInterpreter, type PosixShell, shebangWords } from "../process/interpreter.ts";
import type { Scope } from "../scope.ts";
import type { Secrets } from "../secrets.ts";
import { exportCommands, quote } from "./quote.ts";

export interface RemoteLaunch extends Launch {
  readonly stdin?: string;
}

/** Stands for bash on a host that has it, and else for sh. */
export const BEST_SHELL = "/dagwright/best/sh";

const READ_STDIN = 'eval "$(PATH=$PATH:/bin:/usr/bin; cat)"';

/** `launchScript` for a host whose other users can read command lines. */
export function launchRemotely(script: Script, scope: Scope, folder: string, secrets: Secrets): RemoteLaunch {
  const launch = launchScript(script, scope, folder);
  const words = script.shell ?? shebangWords(script.text.replace(/^\uFEFF/, "")) ?? script.defaultShell;
  const interpreter = identifyInterpreter(words);
  if (interpreter.kind === "posix") return withValuesOnStdin(launch, interpreter, scope, folder);

  const isSecret = (text: string): boolean => secrets.mask(text) !== text;
  const exposed = ({ argv }: Launch): number =>
    argv.findIndex((word, index) => index >= words.length && !word.startsWith(folder) && isSecret(word));
  if (exposed(launch) === -1) return launch;
  // A line break is what makes text run as a script file.
  const fromFile = launchScript({ ...script, text: `${script.text}\n` }, scope, folder);
  const index = exposed(fromFile);
  if (index === -1) return fromFile;
  if (scope.positional.some(({ text }) => text === fromFile.argv[index]))
    return { ...fromFile, argv: fromFile.argv.slice(0, index) };
  throw new UserError(
    `The script for "${words.join(" ")}" would show a secret in the remote process list. ` +
      "Have it read the secret from the environment, or name the interpreter without its flag for inline code.",
  );
}

/** Arguments would show in the process list, and a wrapper such as sudo drops the environment. */
function withValuesOnStdin(launch: Launch, shell: PosixShell, scope: Scope, folder: string): RemoteLaunch {
  const argv = launch.argv.slice(0, launch.argv.length - scope.positional.length);
  const args = launch.argv.slice(argv.length);
  const commands = [
    ...(shell.wrapper.length > 0 ? [...commandRunsBuiltins(shell), ...exportCommands(launch.env)] : []),
    ...(args.length > 0 ? [`set -- ${args.map(quote).join(" ")}`] : []),
  ];
  if (commands.length === 0) return launch;

  const stdin = commands.join("\n");
  const path = posix.join(folder, "script.sh");
  const file = launch.files.find((candidate) => candidate.path === path);
  const code = `${READ_STDIN}; ${file?.content ?? argv.at(-2)}`;
  if (!file && fitsInArgument(code)) return { ...launch, argv: argv.with(-2, code), stdin };
  return {
    env: launch.env,
    argv: file ? argv : [...argv.slice(0, -3), path],
    files: [...launch.files.filter((other) => other !== file), { path, content: code, executable: true }],
    stdin,
  };
}

function commandRunsBuiltins({ program }: PosixShell): string[] {
  return /zsh[^/]*$/.test(program) ? ["setopt posix_builtins"] : [];
}
