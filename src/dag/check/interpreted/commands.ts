// Knows which programs run text as code, and which of their arguments hold it.

import { SHELLS } from "../../../values/interpreter.ts";
import {
  type Argument,
  type OptionSyntax,
  optionNames,
  programOf,
  readCommandLine,
  wrappedCommand,
} from "./command-line.ts";
import { AS_COMMAND, asScriptFile } from "./dangers.ts";
import { fileAt, merged, type TaintNode, type TraceContext } from "./taint-graph.ts";

/** Shell code that a command runs in its turn, which may interpret its own arguments or input. */
export interface InnerScript {
  readonly code: Argument;
  /** From `$0` on. */
  readonly passed: readonly Argument[];
  readonly input: TaintNode;
  readonly remote: boolean;
}

const MOST_WRAPPERS = 8;
/** Commands that print only numbers, digests, or text that they have quoted. */
const HARMLESS_OUTPUT =
  /^(?:(?:wc|\w+sum|mktemp|test|\[|true|:|cd|sleep|mkdir|rm|touch) |printf [^%]*%[qd](?![^%]*%[sb])|tr -(?:cd|dc) |base (?!.*-[dD])|jq .*@(?:sh|uri|base64\b))/s;
const READS_ENVIRONMENT = /\b(?:environ|getenv|env|ENVIRON|ENV)\W{1,3}(?:get\W{1,3})?(\w+)/g;

/** Notes what a simple command interprets. Returns what it may print. */
export function traceCommand(
  whole: readonly Argument[],
  input: TaintNode,
  context: TraceContext,
  traceInner: (script: InnerScript) => TaintNode | undefined,
): TaintNode {
  let words = whole;
  for (let depth = 0; depth < MOST_WRAPPERS; depth++) words = wrappedCommand(words, input) ?? words;
  const [first, ...args] = words;
  if (!first) return merged([input]);
  const program = programOf(first);
  const interpreter = INTERPRETERS.get(program);
  context.interprets(merged([first.value, first.text.includes("/") ? first.content : undefined]), AS_COMMAND);
  if (program === "tee") for (const { text } of args) fileAt(text, context).takes([input]);
  if (HARMLESS_OUTPUT.test(`${program} ${args.map(({ text }) => text).join(" ")}`)) return merged([]);
  const output = merged(args.map(({ value }) => value));
  if (program !== "echo" && program !== "printf")
    output.takes([input, ...args.map(({ content }) => content)]);
  if (!interpreter) return output;

  const { language, remedy, remote = false } = interpreter;
  const { code, files, input: readsInput, passed } = codeSources(interpreter, args);
  const name = `"${first.text}"`;
  context.interprets(merged(code.map(({ value }) => value)), {
    effect: `${name} runs it as ${language}`,
    remedy,
  });
  context.interprets(merged(files.flatMap(({ value, content }) => [value, content])), asScriptFile(name));
  if (readsInput) context.interprets(input, { effect: `${name} runs its input as ${language}`, remedy });
  const text = code.map((word) => word.text).join(" ");
  if (language !== SHELL_CODE) return output.takes(environmentReadBy(text, context));
  return output.takes([code[0] && traceInner({ code: { ...code[0], text }, passed, input, remote })]);
}

/** The variables that code in another language looks up. */
export function environmentReadBy(code: string, { variables }: TraceContext): TaintNode[] {
  return Array.from(code.matchAll(READS_ENVIRONMENT), ([, name = ""]) => variables.get(name));
}

/** A program that runs text that it is given. */
interface Interpreter extends OptionSyntax {
  readonly language: string;
  /** A safe way to give it `$VALUE`. */
  readonly remedy: string;
  /** Options whose value is code, and those whose value is a file of code. Both imply `valued`. */
  readonly code?: RegExp;
  readonly file?: RegExp;
  /** What the operands are when no option gave the code: the first a `file` or `code`, or `all` code. */
  readonly operands?: "file" | "code" | "all";
  /** Operands that come before those, such as a host. */
  readonly skipped?: number;
  /** Flags that make the first operand code, or a file. */
  readonly codeFlag?: RegExp;
  readonly fileFlag?: RegExp;
  /** Flags with which the code comes from standard input, or from none of these places. */
  readonly inputFlag?: RegExp;
  readonly elsewhere?: RegExp;
  /** Whether it reads code from standard input when it is given none. */
  readonly readsInput?: boolean;
  /** The code runs on another host, without this one's variables. */
  readonly remote?: boolean;
}

const SHELL_CODE = "shell code";

const SHELL: Interpreter = {
  language: SHELL_CODE,
  remedy: `Pass it as an argument: sh -c 'program "$1"' sh "$VALUE".`,
  valued: optionNames("o O rcfile init-file"),
  codeFlag: optionNames("c"),
  inputFlag: optionNames("s"),
  elsewhere: optionNames("n"),
  operands: "file",
  readsInput: true,
};

function shellText(remedy: string, more: Partial<Interpreter>): Interpreter {
  return { language: SHELL_CODE, remedy, ...more };
}

function script(language: string, example: string, more: Partial<Interpreter>): Interpreter {
  return { language, remedy: `Pass it as data: ${example}.`, operands: "file", readsInput: true, ...more };
}

function sql(remedy: string, more: Partial<Interpreter>): Interpreter {
  return { language: "SQL", remedy, anyOrder: true, readsInput: true, ...more };
}

function filter(language: string, example: string, more: Partial<Interpreter>): Interpreter {
  return script(language, example, { operands: "code", readsInput: false, ...more });
}

const FROM_ENVIRONMENT = "keep the code in single quotes, and have it read the value from the environment";
const SINGLE_QUOTE_IT = `Put the command in single quotes, so that it reads an exported variable: 'program "$NAME"'.`;
const BIND_IT = `Use a driver that binds values, or give the parameter a "type" or "pattern" that allows no quotes.`;

const BY_NAMES: Readonly<Record<string, Interpreter>> = {
  [[...SHELLS.keys()].join(" ")]: SHELL,
  eval: shellText('Run the command without eval: program "$VALUE".', { operands: "all", singleDash: true }),
  trap: shellText(
    `Put the action in single quotes, with the value in a variable: trap 'rm -- "$file"' EXIT.`,
    {
      operands: "code",
    },
  ),
  "source .": shellText(SHELL.remedy, { operands: "file" }),
  "su runuser flock script": shellText(SINGLE_QUOTE_IT, { code: optionNames("c command"), anyOrder: true }),
  watch: shellText(SINGLE_QUOTE_IT, {
    valued: optionNames("n interval"),
    elsewhere: optionNames("x exec"),
    operands: "all",
  }),
  "at batch crontab": shellText("Save the value in a file, and have a fixed command read it.", {
    valued: optionNames("q t u"),
    file: optionNames("f"),
    elsewhere: optionNames("l r"),
    readsInput: true,
  }),
  ssh: shellText(
    `Use an ssh.run step, or send it as input: printf %s "$VALUE" | ssh host 'program "$(cat)"'.`,
    { valued: /^[BbcDEeFIiJLlmOoPpQRSWw]$/, operands: "all", skipped: 1, readsInput: true, remote: true },
  ),
  "python pypy": script("Python", `python3 -c 'import sys; print(sys.argv[1])' "$VALUE"`, {
    code: optionNames("c"),
    valued: optionNames("m W X"),
    last: optionNames("c m"),
    elsewhere: optionNames("m"),
  }),
  "node nodejs bun": script("JavaScript", `node -e 'console.log(process.argv[1])' -- "$VALUE"`, {
    code: optionNames("e eval"),
    codeFlag: optionNames("p print"),
    valued: optionNames("r require import input-type env-file"),
  }),
  perl: script("Perl", `V="$VALUE" perl -e 'print $ENV{V}'`, {
    code: optionNames("e E"),
    valued: optionNames("I"),
    attached: /^[iFMmx]$/,
  }),
  ruby: script("Ruby", `ruby -e 'puts ARGV[0]' -- "$VALUE"`, {
    code: optionNames("e"),
    valued: optionNames("r I C"),
    attached: /^[iFx]$/,
  }),
  php: script("PHP", `php -r 'echo $argv[1];' -- "$VALUE"`, {
    code: optionNames("r R B E"),
    file: optionNames("f"),
    valued: optionNames("c d"),
  }),
  "lua luajit Rscript R osascript julia": script("code", FROM_ENVIRONMENT, { code: optionNames("e eval") }),
  "fish csh tcsh expect": script("code", FROM_ENVIRONMENT, { code: optionNames("c command") }),
  "pwsh powershell": script("PowerShell", FROM_ENVIRONMENT, {
    codeFlag: /^c(?:ommand)?$/i,
    valued: /^executionpolicy$/i,
    singleDash: true,
  }),
  "mongo mongosh": script("JavaScript", FROM_ENVIRONMENT, {
    code: optionNames("eval"),
    file: optionNames("f file"),
    operands: undefined,
    anyOrder: true,
  }),
  psql: sql(`Use a postgres.query step, or a psql variable: echo "SELECT :'v'" | psql -v v="$VALUE".`, {
    code: optionNames("c command"),
    file: optionNames("f file"),
    valued: optionNames("[dhpUvPFRoLT] set variable"),
  }),
  "mysql mariadb": sql(BIND_IT, { code: optionNames("e execute"), valued: /^[DhPSu]$/, attached: /^p$/ }),
  "clickhouse-client sqlcmd": sql(BIND_IT, { code: optionNames("q Q query") }),
  "sqlite duckdb": sql("Use a sqlite.query step, which escapes or binds the value.", {
    code: optionNames("c s cmd"),
    file: optionNames("init"),
    valued: optionNames("separator newline nullvalue"),
    singleDash: true,
    operands: "all",
    skipped: 1,
  }),
  "awk gawk mawk nawk": filter("an awk program", `awk -v v="$VALUE" '$1 == v'`, {
    code: optionNames("e source"),
    file: optionNames("f file"),
    valued: optionNames("F v i assign field-separator"),
  }),
  "sed gsed": filter("a sed script", `V="$VALUE" perl -pe 's/old/$ENV{V}/'`, {
    code: optionNames("e expression"),
    file: optionNames("f file"),
    attached: /^i$/,
    anyOrder: true,
  }),
  "jq gojq jaq": filter("a jq filter", `jq --arg v "$VALUE" '.[$v]'`, {
    paired: optionNames("arg argjson slurpfile rawfile"),
    valued: optionNames("L indent"),
    fileFlag: optionNames("f from-file"),
    anyOrder: true,
  }),
};

const INTERPRETERS: ReadonlyMap<string, Interpreter> = new Map(
  Object.entries(BY_NAMES).flatMap(([names, interpreter]) => {
    const { valued, code, file } = interpreter;
    const sources = [valued, code, file].flatMap((pattern) => pattern?.source ?? []);
    const complete = { ...interpreter, valued: new RegExp(sources.join("|") || "$.", valued?.flags) };
    return names.split(" ").map((name) => [name, complete] as const);
  }),
);

/** Where one call of an interpreter gets its code. */
interface CodeSources {
  readonly code: readonly Argument[];
  readonly files: readonly Argument[];
  readonly input: boolean;
  /** The words after `sh -c CODE`, from `$0` on. */
  readonly passed: readonly Argument[];
}

function codeSources(interpreter: Interpreter, args: readonly Argument[]): CodeSources {
  const { options, operands: all } = readCommandLine(args, interpreter);
  const named = (pattern: RegExp | undefined) => options.filter(({ name }) => pattern?.test(name));
  const has = (pattern: RegExp | undefined): boolean => named(pattern).length > 0;
  if (has(interpreter.elsewhere)) return { code: [], files: [], input: false, passed: [] };

  const code = named(interpreter.code).flatMap(({ value }) => value ?? []);
  const files = named(interpreter.file).flatMap(({ value }) => value ?? []);
  // BSD sed has `-i ''`.
  const operands = all.slice(interpreter.skipped).filter(({ text }, index) => index > 0 || text !== "");
  let kind = interpreter.operands;
  if (has(interpreter.codeFlag)) kind = "code";
  else if (has(interpreter.fileFlag)) kind = "file";
  else if (has(interpreter.inputFlag)) kind = undefined;
  if (kind === "all") for (const operand of operands) code.push(operand);
  else if (kind && code.length + files.length === 0)
    (kind === "code" ? code : files).push(...operands.slice(0, 1));

  const isInput = ({ text }: Argument): boolean => text === "-" || text === "/dev/stdin";
  const hasNoCode = code.length + files.length === 0 && interpreter.readsInput === true;
  const passed = has(interpreter.codeFlag) ? operands.slice(1) : [];
  return { code, files, input: hasNoCode || files.some(isInput), passed };
}
