import { displayName } from "./generated.ts";
import type { Demand } from "./sinks.ts";

/** `refused` are patterns for the end of a value, from its first offending character. */
const DEMANDS: Readonly<Record<Demand, { refused: readonly string[]; advice: string }>> = {
  integer: {
    refused: ["[![:digit:][:space:]+-]*", "[[:digit:]][[:space:]+-]*", "[+-]"],
    advice: "is used in arithmetic, where it must be an integer. Pass a whole number",
  },
  digits: {
    refused: ["[![:alnum:]]*"],
    advice: "is used as the digits of an integer in arithmetic. Pass only digits",
  },
  name: {
    refused: ["[![:alnum:][:space:]_./,-]*"],
    advice: "is used as a variable name or array key that the shell evaluates. Pass a plain word",
  },
  operand: {
    refused: ["-v[[:space:]]*]*"],
    advice: "would be split into operators of test. Put double quotes around it in the script",
  },
};

/**
 * Shell text that expands to nothing, or ends the shell when `parameter` fails the demand. It needs no
 * process and leaves `$?` alone: `:=` assigns only while all is well, and `?` stops at the first failure.
 */
export function parameterCheck(parameter: string, demand: Demand): string {
  const { refused, advice } = DEMANDS[demand];
  const offences = refused.map((pattern) => `\${__dw_bad:=\${${parameter}##"\${${parameter}%%${pattern}}"}}`);
  const stop = `\${__dw_bad:+\${dagwright_refused?${label(parameter)} may hold outside text and ${advice}}}`;
  return `\${${parameter}:+${offences.join("")}${stop}}`;
}

/** The text around an expansion whose result exists only once, such as a command's output. */
export function resultCheck(demand: Demand): { before: string; after: string } {
  return { before: `$(__dw_${demand} "`, after: '")' };
}

/** What `resultCheck` calls. It runs in a subshell, so only a signal can end the script; `@` is no expression. */
export function resultCheckFunction(demand: Demand): string {
  const { refused, advice } = DEMANDS[demand];
  const refuse = `echo 'dagwright_refused: a result may hold outside text and ${advice}' >&2; kill $$; echo @`;
  const patterns = refused.map((pattern) => `*${pattern}`).join("|");
  return `__dw_${demand}() { case "$*" in ${patterns}) ${refuse};; *) printf %s "$*";; esac; }`;
}

function label(parameter: string): string {
  const name = displayName(parameter)
    .replace(/[^\w.]+/g, " ")
    .trim();
  return /^\d+$/.test(name) ? `argument ${name}` : name;
}
