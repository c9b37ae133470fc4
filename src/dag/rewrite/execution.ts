import type { SourceLocation } from "../diagnostic.ts";
import { isUnsupportedAction, SHELL_ACTION } from "../step-catalog.ts";
import { moveAll, moveToOption } from "../step-options.ts";
import type { OldStep } from "../step-type.ts";
import { Mapping, type MappingEntry, type Node, nodeText, scalar } from "../yaml/node.ts";
import type { RewriteContext } from "./context.ts";

const SHELL_KEYS = ["shell", "shell_args", "shell_packages"];
const PAYLOAD_KEYS = [
  "command",
  "script",
  "exec",
  "call",
  "params",
  "llm",
  "messages",
  "value",
  "routes",
  "agent",
];
export const OLD_EXECUTION_KEYS: readonly string[] = [
  "type",
  "executor",
  "config",
  ...PAYLOAD_KEYS,
  ...SHELL_KEYS,
];

const IMPLIED_TYPES: readonly (readonly [key: string, type: string])[] = [
  ["call", "dag"],
  ["exec", "exec"],
  ["routes", "router"],
  ["agent", "agent"],
  ["messages", "chat"],
  ["llm", "chat"],
];
const MOVED_AS_THEY_ARE = Object.fromEntries(PAYLOAD_KEYS.map((key) => [key, key]));

/** Replaces `type`, `executor`, `config` and the payload keys with `run`, or `action`, and `with`. */
export function rewriteExecution(step: Mapping, context: RewriteContext): void {
  const keys = step.keys();
  const index = keys.findIndex((key) => OLD_EXECUTION_KEYS.includes(key) || key === "run" || key === "with");
  if (!keys.some((key) => OLD_EXECUTION_KEYS.includes(key))) return;
  if (step.has("action")) {
    refuseLeftovers(
      step,
      context,
      (key) => `"${key}" cannot be used with "action". Put the action's options under "with".`,
    );
    return;
  }
  const location = step.locationOf(keys[index] ?? "");
  const { type, options } = takeTypeAndOptions(step, context);
  // `exec` is one way to give a command, so it may stand beside the types that mean one.
  const isProgram = step.has("exec") && ["command", "shell"].includes(type?.name ?? "");
  const old: OldStep = {
    type: isProgram ? "exec" : (type?.name ?? impliedType(step)),
    step,
    options,
    report: context.report,
  };
  const action = convert(type?.location ?? location, old, context);
  const run = step.entry("run");
  if (run && action !== SHELL_ACTION)
    context.report.error(
      run.location,
      `"run" is a shell command, so it cannot be used in a ${action} step. Remove it.`,
    );
  refuseLeftovers(
    step,
    context,
    (key) => `"${key}" does not apply to a ${action} step. Remove it, or make it a step of its own.`,
  );
  const added: MappingEntry[] = [];
  if (action !== SHELL_ACTION)
    added.push({ key: "action", location, value: scalar(action, type?.location ?? location) });
  else if (run) added.push(run);
  // An empty `with` keeps a command that is also a document's name from being read as a child DAG.
  const looksLikeChild = context.documentNames.has(step.text("run") ?? "");
  if (options.size > 0 || looksLikeChild) added.push({ key: "with", location, value: options });
  step.insert(index, ...added);
}

function takeTypeAndOptions(
  step: Mapping,
  { report }: RewriteContext,
): { type?: { name: string; location: SourceLocation }; options: Mapping } {
  const executor = step.map("executor");
  const types = [step.take("type"), executor ? executor.take("type") : step.get("executor")].filter(
    (node) => node !== undefined,
  );
  const blocks = [step.take("with"), step.take("config"), executor?.take("config")].filter(
    (node) => node !== undefined,
  );
  step.take("executor");
  for (const { key, location } of executor?.entries() ?? [])
    report.error(location, `Unknown key "${key}" in "executor". It takes "type" and "config".`);
  if (types[1])
    report.error(types[1].location, '"type" and "executor" are the same setting. Keep one of them.');
  if (blocks[1])
    report.error(blocks[1].location, '"config" and "with" are the same setting. Keep only "with".');
  const [type] = types;
  const [block] = blocks;
  if (type && type.kind !== "scalar")
    report.error(type.location, "A step's type must be a name, such as http.");
  if (block && block.kind !== "map") report.error(block.location, "A step's options must be a map.");
  return {
    type: type?.kind === "scalar" ? { name: type.text, location: type.location } : undefined,
    options:
      block?.kind === "map" ? new Mapping(block.location, block.entries()) : new Mapping(step.location),
  };
}

function impliedType(step: Mapping): string {
  if (step.map("call")?.has("function")) return "function";
  return IMPLIED_TYPES.find(([key]) => step.has(key))?.[1] ?? SHELL_ACTION;
}

/** Moves the payload into the options, and returns the action. */
function convert(location: SourceLocation, old: OldStep, context: RewriteContext): string {
  const { type } = old;
  const candidates = context.macroNames.has(type) ? [] : context.catalog.withOldType(type);
  const spec = candidates.find(({ oldSpelling }) => oldSpelling?.applies?.(old) ?? true);
  if (spec === undefined) {
    reportIfUnknown(
      type,
      location,
      candidates.map(({ action }) => action),
      context,
    );
    moveAll(old, MOVED_AS_THEY_ARE);
    return type;
  }
  const argv = readsAsArgv(old.step.get("command"), context.isOldFile)
    ? old.step.items("command")
    : undefined;
  if (argv && mayBeCommands(argv))
    context.report.warn(
      old.step.locationOf("command"),
      'In a file with older spellings, this list is one program and its arguments. For several commands, write "run" in place of "command".',
    );
  const needsShellStep =
    context.isRemote || ["container", "script", ...SHELL_KEYS].some((key) => old.step.has(key));
  if (argv && spec.action === SHELL_ACTION && !needsShellStep) {
    const [program, ...args] = argv;
    if (program) old.step.set("command", program);
    moveToOption(old, "command", "command");
    if (args.length > 0) old.options.set("args", { kind: "list", items: args, location, flow: true });
    return "exec";
  }
  if (argv && !old.step.has("script"))
    old.step.set("command", scalar(joinArgv(argv), old.step.locationOf("command")));
  spec.oldSpelling?.rewrite?.(old);
  moveAll(old, spec.oldSpelling?.moved ?? {});
  return spec.action;
}

function reportIfUnknown(
  type: string,
  location: SourceLocation,
  verbs: readonly string[],
  { catalog, macroNames, report }: RewriteContext,
): void {
  if (verbs.length === 0 && (macroNames.has(type) || catalog.get(type) || isUnsupportedAction(type))) return;
  const remedy = verbs.length > 0 ? verbs : catalog.withPrefix(type);
  if (remedy.length > 0)
    report.error(
      location,
      `The ${type} step does not say what to do. Use "action" with one of ${remedy.join(", ")}.`,
    );
  else
    report.error(
      location,
      `Unknown step type "${type}".${report.suggest(type, [...catalog.oldTypes(), ...macroNames]) || ' "dagwright schema steps.action" lists the step types.'}`,
    );
}

function refuseLeftovers(step: Mapping, { report }: RewriteContext, message: (key: string) => string): void {
  for (const { key, location } of step.entries()) {
    if (!OLD_EXECUTION_KEYS.includes(key)) continue;
    report.error(location, message(key));
    step.take(key);
  }
}

/** Whether a list `command` is one program and its arguments, as it once was, and not several commands. */
function readsAsArgv(command: Node | undefined, isOldFile: boolean): boolean {
  if (command?.kind !== "list") return false;
  const [program, ...args] = command.items.map(nodeText);
  if (program === undefined || !/^\S+$/.test(program) || args.includes(undefined)) return false;
  return isOldFile || args.some((arg) => arg?.startsWith("-"));
}

/** `[make, make test]` is as likely to mean two commands as a program with one argument. */
function mayBeCommands([, ...args]: readonly Node[]): boolean {
  return args.length > 0 && args.every((arg) => /^[\w./][\w./-]*\s+\S/.test(nodeText(arg) ?? ""));
}

/** Double quotes keep each word whole and leave its references live. */
function joinArgv(words: readonly Node[]): string {
  return words
    .map((word) => nodeText(word) ?? "")
    .map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `"${word.replace(/["`]|\\(?!\$)/g, "\\$&")}"`))
    .join(" ");
}
