import type { Command, CommandArgument } from "unbash";

/** A simple command, read as a builtin would read it. */
export interface BuiltinCall {
  readonly name: string;
  readonly args: readonly CommandArgument[];
  /** The letters of its leading options. */
  readonly flags: string;
  /** The arguments that name a variable to set or test. */
  readonly variables: readonly CommandArgument[];
}

export const DECLARING: ReadonlySet<string> = new Set([
  "declare",
  "typeset",
  "local",
  "export",
  "readonly",
  "integer",
  "float",
]);
export const READING: ReadonlySet<string> = new Set(["read", "mapfile", "readarray", "getopts", "printf"]);

const OPTIONS_WITH_VALUE: ReadonlyMap<string, RegExp> = new Map([
  ["read", /[dinNptu]$/],
  ["mapfile", /[dnOsuCc]$/],
  ["readarray", /[dnOsuCc]$/],
]);

export function literalOf(argument: CommandArgument | undefined): string {
  return argument?.type === "Word" ? argument.value : (argument?.text ?? "");
}

export function builtinCallOf(command: Command): BuiltinCall {
  const words = command.name ? [command.name, ...command.args] : [];
  const start = words.findIndex((word) => !/^(?:builtin|command|-p|--)$/.test(literalOf(word)));
  const name = literalOf(words[start]);
  const args = words.slice(start + 1);
  let flags = "";
  let firstOperand = 0;
  while (/^-[-\w]/.test(literalOf(args[firstOperand]))) {
    const option = literalOf(args[firstOperand]);
    flags += option.slice(1);
    firstOperand += /^-[A-Za-z]+$/.test(option) && OPTIONS_WITH_VALUE.get(name)?.test(option) ? 2 : 1;
  }
  return { name, args, flags, variables: variablesOf(name, args, args.slice(firstOperand)) };
}

function variablesOf(
  name: string,
  args: readonly CommandArgument[],
  operands: CommandArgument[],
): CommandArgument[] {
  if (name === "printf") return literalOf(args[0]) === "-v" ? args.slice(1, 2) : [];
  if (name === "test" || name === "[") return args.filter((_, index) => literalOf(args[index - 1]) === "-v");
  if (name === "getopts") return args.slice(1, 2);
  return DECLARING.has(name) || READING.has(name) || name === "unset" ? operands : [];
}

/** The variable that `name`, `name=value` or `name[i]` is about; undefined when it is computed. */
export function variableOf(argument: CommandArgument): string | undefined {
  return argument.type === "Assignment"
    ? argument.name
    : /^[A-Za-z_]\w*(?=$|\[|\+?=)/.exec(argument.value)?.[0];
}
