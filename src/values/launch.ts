import { UserError } from "../base/user-error.ts";
import { refuseNul } from "./nul.ts";
import { buildEnvironment, fitsInArgument, type Launch } from "./process/environment.ts";
import { identifyInterpreter, shebangWords } from "./process/interpreter.ts";
import { launchOtherLanguage } from "./process/other-language.ts";
import { launchPosixShell } from "./process/posix-shell.ts";
import type { Scope } from "./scope.ts";
import { expandWords } from "./words.ts";

export type { Launch } from "./process/environment.ts";

export interface Script {
  readonly text: string;
  /** The step's own shell or interpreter, already expanded. It wins over a shebang. */
  readonly shell?: readonly string[];
  /** Used without either; a POSIX one gets `-e`. */
  readonly defaultShell: readonly string[];
}

/** How to run a command or script. Touches nothing: the caller writes `files` into `folder` and spawns. */
export function launchScript(script: Script, scope: Scope, folder: string): Launch {
  refuseNul(script.text, "The script");
  const text = script.text.replace(/^\uFEFF/, "").replaceAll("\r\n", "\n");
  const chosen = script.shell?.length ? script.shell : shebangWords(text);
  const interpreter = identifyInterpreter(
    chosen ?? (script.defaultShell.length ? script.defaultShell : ["sh"]),
  );
  if (interpreter.kind === "other") return launchOtherLanguage(text, interpreter, scope, folder);
  const stopsOnError = !chosen && !interpreter.options.includes("+e");
  const options = stopsOnError ? [...interpreter.options, "-e"] : interpreter.options;
  return launchPosixShell(text, { ...interpreter, options }, scope, folder);
}

/** How to run a program without a shell. `words` are unexpanded. */
export function launchProgram(words: readonly string[], scope: Scope, folder: string): Launch {
  const argv = expandWords(words, scope);
  if (!argv[0])
    throw new UserError(`The command "${words.join(" ")}" names no program. Give one as its first word.`);
  const tooLarge = argv.findIndex((word) => !fitsInArgument(word));
  if (tooLarge !== -1) {
    throw new UserError(
      `The word "${words[tooLarge]?.slice(0, 80)}" expands to more than an argument can hold (128 KiB). ` +
        "Have the program read the file that the variable <NAME>_FILE names.",
    );
  }
  const { env, files } = buildEnvironment(scope.variables, scope.positional, folder);
  return { argv, env, files };
}
