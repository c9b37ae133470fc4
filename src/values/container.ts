// Fills references into a container's command, names and mounts.

import { posix, resolve } from "node:path";
import { UserError } from "../base/user-error.ts";
import {
  confinePath,
  expand,
  expandHome,
  joinPieces,
  type Piece,
  refuseNul,
  toPieces,
  unfold,
} from "./expand.ts";
import { identifyInterpreter, shebangWords } from "./interpreter.ts";
import { buildEnvironment, type Launch, launchProgram, launchScript } from "./launch.ts";
import { parseParts, wholeReference } from "./references.ts";
import type { ExpandOptions, Scope } from "./scope.ts";
import { splitCommand, splitWords } from "./words.ts";

interface ContainerCommand {
  readonly text: string;
  /** The step's own shell, which wins over a shebang, and the container's, which does not. Both are expanded. */
  readonly stepShell?: readonly string[];
  readonly containerShell?: readonly string[];
  /** Whether the words of a plain command would be the arguments of an image's entrypoint. */
  readonly feedsEntrypoint: boolean;
}

export interface ContainerLaunch extends Launch {
  /** A shell or a coding agent is the program itself, never an entrypoint's argument. */
  readonly replacesEntrypoint: boolean;
}

/** A program whose words are already filled in. */
export interface FilledProgram {
  readonly argv: readonly string[];
  readonly stdin?: string;
}

/** How to run a command in a container, where only a script or a named shell is interpreted. */
export function launchInContainer(command: ContainerCommand, scope: Scope, folder: string): ContainerLaunch {
  const { text, stepShell, containerShell } = command;
  if (!stepShell && !containerShell && !isScript(command))
    return { ...launchPlain(text, scope, folder), replacesEntrypoint: false };
  const shell = stepShell ?? (shebangWords(text) ? undefined : containerShell);
  const script = { text, shell: shell && withoutUnknownFlag(shell), defaultShell: ["/bin/sh"] };
  return { ...launchScript(script, scope, folder), replacesEntrypoint: true };
}

/** `argv` as it is, with the scope's variables. Empty stands for the image's own command. */
export function launchVerbatim(argv: readonly string[], scope: Scope, folder: string): Launch {
  const { env, files } = buildEnvironment(scope.variables, scope.positional, folder);
  return { argv: [...argv], env, files };
}

/** Runs a program past the image's entrypoint. Its input comes from a file, for which the image needs a shell. */
export function launchWithInput(
  { argv, stdin }: FilledProgram,
  scope: Scope,
  folder: string,
): ContainerLaunch {
  const launch = { ...launchVerbatim(argv, scope, folder), replacesEntrypoint: true };
  if (!stdin) return launch;
  const path = posix.join(folder, "stdin");
  return {
    ...launch,
    argv: ["/bin/sh", "-c", 'exec "$@" <"$0"', path, ...argv],
    files: [...launch.files, { path, content: stdin }],
  };
}

/** An operator in a plain command, whose author probably expects a shell. */
export function strayOperator(text: string): string | undefined {
  const spaced = new Set(text.split(/\s+/));
  return splitWords(text).find((word) => /^(?:&&|\|\|?|>>?)$/.test(word) && spaced.has(word));
}

/** A folded YAML block ends in a line break too, and is how a long list of arguments is written. */
function isScript({ text, feedsEntrypoint }: ContainerCommand): boolean {
  return text.includes("\n") && (!feedsEntrypoint || /[\n|&;<>(`]/.test(text.trim()));
}

function launchPlain(text: string, scope: Scope, folder: string): Launch {
  if (!wholeReference(text)) return launchProgram(splitCommand(text), scope, folder);
  const line = expand(text, scope).text;
  refuseNul(line, `The command ${text}`);
  const argv = splitWords(line);
  if (!argv[0]) throw new UserError(`The command ${text} is empty. Give it a value.`);
  return launchVerbatim(argv, scope, folder);
}

/** An interpreter that we do not know is given the command as a file. */
function withoutUnknownFlag(shell: readonly string[]): readonly string[] {
  const interpreter = identifyInterpreter(shell);
  const isUnknown = interpreter.kind === "other" && !interpreter.language;
  return isUnknown && shell.at(-1) === "-c" ? shell.slice(0, -1) : shell;
}

/** An image, a name, a user or a port. An outside value fills one part, so it cannot change a registry or an address. */
export function expandContainerWord(text: string, scope: Scope): string {
  const pieces = toPieces(parseParts(text), scope).flatMap(unfold);
  refuseOutside(pieces, text, /^\w[\w.-]*$/, 'Give only letters, digits, "_", "." and "-".');
  return joinPieces(pieces).text;
}

/** `source:target[:mode]` with a path made absolute. An outside value changes neither the folder nor the mode. */
export function expandMount(text: string, scope: Scope, workingDir: string, options: ExpandOptions): string {
  const pieces = toPieces(parseParts(text), scope, options).flatMap(unfold);
  refuseOutside(pieces, text, /^[^:]+$/, 'Give a name without ":".');
  const [source, target] = splitAtColon(pieces);
  confinePath(source, text);
  confinePath(target, text);
  const mount = joinPieces(expandHome(pieces, options)).text;
  const relative = /^\.\.?(?:\/[^:]*)?(?=:)/.exec(mount)?.[0];
  return relative === undefined ? mount : resolve(workingDir, relative) + mount.slice(relative.length);
}

function splitAtColon(pieces: readonly Piece[]): [Piece[], Piece[]] {
  const index = pieces.findIndex(({ text, outside }) => !outside && text.includes(":"));
  const piece = pieces[index];
  if (!piece) return [[...pieces], []];
  const colon = piece.text.indexOf(":");
  return [
    [...pieces.slice(0, index), { ...piece, text: piece.text.slice(0, colon) }],
    [{ ...piece, text: piece.text.slice(colon + 1) }, ...pieces.slice(index + 1)],
  ];
}

function refuseOutside(pieces: readonly Piece[], field: string, allowed: RegExp, remedy: string): void {
  const offending = pieces.find(({ text, outside }) => outside && !allowed.test(text));
  if (!offending || (wholeReference(field) && pieces.length === 1)) return;
  throw new UserError(
    `${offending.reference?.text} comes from outside the workflow and would change the meaning of "${field}". ${remedy}`,
  );
}
