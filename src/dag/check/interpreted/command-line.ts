// Reads a command's options, and finds the command that a wrapper such as `sudo` or `xargs` runs.

import { merged, TaintNode } from "./taint-graph.ts";

/** One word of a command. */
export interface Argument {
  /** Without quotes, and with expansions as they are written. */
  readonly text: string;
  /** The field that it is written in, and where. */
  readonly field: string;
  readonly offset: number;
  readonly value: TaintNode;
  /** What is in the file that it names. */
  readonly content: TaintNode;
}

/** How a program reads its options. Names are written without dashes. */
export interface OptionSyntax {
  /** Options that take a value. */
  readonly valued?: RegExp;
  /** Options that take two. */
  readonly paired?: RegExp;
  /** Letters whose value, if any, is the rest of their word. */
  readonly attached?: RegExp;
  /** Options after which the rest belongs to the code. */
  readonly last?: RegExp;
  /** Options may follow operands. */
  readonly anyOrder?: boolean;
  /** `-name` is one option, not four letters. */
  readonly singleDash?: boolean;
}

interface Option {
  readonly name: string;
  readonly value?: Argument;
}

interface CommandLine {
  readonly options: readonly Option[];
  readonly operands: readonly Argument[];
}

/** A program that runs the rest of its arguments as a command. */
interface Wrapper extends OptionSyntax {
  /** Operands of its own, such as a duration. */
  readonly skipped?: number;
  /** Options with which it runs no such command. */
  readonly unless?: RegExp;
}

const CONTAINER: Wrapper = {
  valued: /^(?![ditTPq]$|(?:rm|init|privileged|read-only|detach|interactive|tty|no-deps|no-TTY|quiet)$)/,
  skipped: 1,
};
const XARGS: OptionSyntax = {
  valued: optionNames("[adEILnPs] arg-file delimiter max-args max-procs"),
  attached: /^i$/,
};

export function readCommandLine(args: readonly Argument[], syntax: OptionSyntax): CommandLine {
  const options: Option[] = [];
  const operands: Argument[] = [];
  let at = 0;
  for (let word = args[at]; word; word = args[at]) {
    const isOption = /^(?:-.|\+[A-Za-z]+$)/.test(word.text);
    if (!isOption && !syntax.anyOrder) break;
    at++;
    if (word.text === "--") break;
    if (!isOption) operands.push(word);
    for (const { name, rest } of isOption ? optionsIn(word.text, syntax) : []) {
      if (syntax.paired?.test(name)) at += 2;
      if (rest !== "") options.push({ name, value: { ...word, text: rest } });
      else options.push({ name, value: syntax.valued?.test(name) ? args[at++] : undefined });
    }
    if (isOption && syntax.last?.test(options.at(-1)?.name ?? "")) break;
  }
  return { options, operands: operands.concat(args.slice(at)) };
}

function optionsIn(word: string, syntax: OptionSyntax): { name: string; rest: string }[] {
  if (word.startsWith("--") || syntax.singleDash) {
    const [, name = "", rest = ""] = /^[-+]+([^=]*)=?(.*)/s.exec(word) ?? [];
    return [{ name, rest }];
  }
  const letters = [...(/^.(\w*)/.exec(word)?.[1] ?? "")];
  const valued = letters.findIndex((letter) => syntax.valued?.test(letter) || syntax.attached?.test(letter));
  return letters
    .slice(0, valued === -1 ? undefined : valued + 1)
    .map((name, index) => ({ name, rest: index === valued ? word.slice(index + 2) : "" }));
}

/** A pattern for any of the option names in `list`, which spaces separate. */
export function optionNames(list: string): RegExp {
  return new RegExp(`^(?:${list.replaceAll(" ", "|")})$`);
}

/** `/usr/bin/python3.12` is `python`. */
export function programOf({ text }: Argument): string {
  const file = text.slice(text.lastIndexOf("/") + 1);
  return /^([A-Za-z]+)[\d.]*$/.exec(file)?.[1] ?? file;
}

const WRAPPERS: ReadonlyMap<string, Wrapper> = new Map(
  Object.entries<Wrapper>({
    "nohup,setsid,builtin,busybox": {},
    command: { unless: optionNames("v V") },
    exec: { valued: optionNames("a") },
    "sudo,doas": { valued: optionNames("[ughpCDRTU] user group chdir"), unless: optionNames("l e") },
    runuser: { valued: optionNames("u g user group"), unless: optionNames("c l command") },
    env: { valued: optionNames("u C unset chdir") },
    timeout: { valued: optionNames("s k signal kill-after"), skipped: 1 },
    "nice,ionice,stdbuf,time": { valued: optionNames("[ncioef] adjustment") },
    "chroot,taskset,gosu,su-exec": { skipped: 1 },
    flock: { valued: optionNames("w E timeout"), skipped: 1 },
    sshpass: { valued: optionNames("p f d P") },
    "uv run,poetry run,pipenv run,bundle exec": { valued: optionNames("p python with project directory") },
    "docker run,docker exec,podman run,podman exec,docker-compose run,docker-compose exec": CONTAINER,
    "docker compose run,docker compose exec": CONTAINER,
  }).flatMap(([names, wrapper]) => names.split(",").map((name) => [name, wrapper] as const)),
);

/** The command that this one runs; undefined when it is no wrapper. */
export function wrappedCommand(
  words: readonly Argument[],
  input: TaintNode,
): readonly Argument[] | undefined {
  const [first] = words;
  if (!first) return undefined;
  const program = programOf(first);
  if (program === "xargs") return xargsCommand(first, words.slice(1), input);
  if (program === "find") return after(words, /^-(?:exec|ok)(?:dir)?$/);
  if (program === "kubectl") return after(words, /^--$/);
  for (const length of [1, 2, 3]) {
    const wrapper = WRAPPERS.get([program, ...words.slice(1, length).map(({ text }) => text)].join(" "));
    if (!wrapper) continue;
    const { options, operands } = readCommandLine(words.slice(length), wrapper);
    const command = operands.slice(wrapper.skipped);
    const start = command.findIndex(({ text }) => !/^\w+=/.test(text));
    const runsNone = start === -1 || options.some(({ name }) => wrapper.unless?.test(name));
    return runsNone || command[start]?.text.startsWith("-") ? undefined : command.slice(start);
  }
  return undefined;
}

function after(words: readonly Argument[], marker: RegExp): readonly Argument[] | undefined {
  const index = words.findIndex(({ text }) => marker.test(text));
  return index === -1 ? undefined : words.slice(index + 1);
}

/** Its input becomes more arguments, or takes the place of a marker in them. */
function xargsCommand(xargs: Argument, args: readonly Argument[], input: TaintNode): Argument[] {
  const { options, operands } = readCommandLine(args, XARGS);
  const replacing = options.find(({ name }) => /^(?:I|i|replace)$/.test(name));
  if (operands.length === 0) return [];
  if (!replacing) return [...operands, { ...xargs, text: "input", value: input, content: new TaintNode() }];
  const marker = replacing.value?.text ?? "{}";
  return operands.map((word) =>
    word.text.includes(marker) ? { ...word, value: merged([word.value, input]) } : word,
  );
}
