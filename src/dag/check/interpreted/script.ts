import type { Command, CommandArgument, ParameterExpansionPart, Redirection, SyntaxNode } from "unbash";
import { findEmbedded, isBracedName } from "../../../values/embedded.ts";
import { builtinCallOf, DECLARING, literalOf, READING, variableOf } from "../../../values/shell/builtins.ts";
import { dottedName, parseShellText, type ShellText, shellChildren } from "../../../values/shell/parse.ts";
import { Carrier, merged, Positions } from "./carrier.ts";
import type { Argument } from "./command-line.ts";
import { type InnerScript, traceCommand } from "./commands.ts";
import { ShellState } from "./shell-state.ts";
import { carriersOf, fileAt, type Surroundings } from "./surroundings.ts";

interface Streams {
  readonly input: Carrier;
  readonly output: Carrier;
}

/** Where a script's text starts in the workflow, and how many scripts it lies within. */
interface Origin {
  readonly field: string;
  readonly offset: number;
  readonly depth: number;
}

const DEEPEST_INNER_SCRIPT = 4;
/** `${x//[^a-z]/}` and `${x//\'/\'\'}`: the author has dealt with the value. */
const CLEANING_PATTERN = /^(?:\[[!^]|'$)/;

/** Notes what a shell script interprets. Returns what it may print. */
export function traceScript(text: string, around: Surroundings, field = text): Carrier {
  const state = new ShellState(around.variables, around.positions);
  return new ScriptTracer(parseShellText(text), { field, offset: 0, depth: 0 }, state, around).trace(
    merged([]),
  );
}

export function traceInnerScript(
  { code, passed, input, remote }: InnerScript,
  around: Surroundings,
  depth = 1,
): Carrier | undefined {
  if (depth > DEEPEST_INNER_SCRIPT) return undefined;
  const positions = new Positions();
  for (const [index, { value }] of passed.entries()) positions.set(index, value);
  const state = new ShellState(remote ? undefined : around.variables, positions);
  return new ScriptTracer(parseShellText(code.text), { ...code, depth }, state, around).trace(input);
}

class ScriptTracer {
  readonly #unit: ShellText;
  readonly #origin: Origin;
  readonly #state: ShellState;
  readonly #around: Surroundings;
  readonly #backquoted: ReadonlyMap<number, ShellText>;

  constructor(unit: ShellText, origin: Origin, state: ShellState, around: Surroundings) {
    this.#unit = unit;
    this.#origin = origin;
    this.#state = state;
    this.#around = around;
    this.#backquoted = new Map(unit.backquoted.map(({ start, unit: inner }) => [start - 1, inner]));
  }

  trace(input: Carrier): Carrier {
    const output = new Carrier();
    const root = this.#unit.nodes[0]?.node;
    // A run refuses to give outside values to a script that cannot be read.
    if (root && !this.#unit.problem) this.#run(root, { input, output }, true);
    return output;
  }

  /** `certain` when no condition, loop or subshell lies around the node. */
  #run(node: SyntaxNode, streams: Streams, certain = false): void {
    const runChildren = (): void => {
      const staysCertain = certain && (node.type === "Script" || node.type === "Statement");
      for (const child of shellChildren(node)) this.#run(child, streams, staysCertain);
    };
    if (node.type === "Command") this.#command(node, this.#redirected(node.redirects, streams), certain);
    else if (node.type === "Redirected") this.#run(node.command, this.#redirected(node.redirects, streams));
    else if (node.type === "Word") this.#value(node, streams.input);
    else if (node.type === "Function")
      this.#state.define(node.name.value, (own) => this.#run(node.body, own));
    else if (node.type === "For" || node.type === "Select") {
      const items = node.wordlist?.map((word) => this.#value(word, streams.input)) ?? [this.#state.read("@")];
      this.#state.assign(node.name.value, merged(items));
      this.#run(node.body, streams);
    } else if (node.type === "Pipeline") {
      let { input } = streams;
      for (const command of node.commands) {
        const output = new Carrier();
        this.#run(command, { input, output });
        input = output;
      }
      streams.output.takes([input]);
    } else if (node.type === "ArithmeticFor") this.#run(node.body, streams);
    else if (node.type !== "ArithmeticCommand") runChildren();
  }

  #redirected(redirects: readonly Redirection[], streams: Streams): Streams {
    let { input, output } = streams;
    for (const redirect of redirects) {
      if (redirect.type === "HereDoc") {
        // Into a quoted one, only plain words are filled.
        input = redirect.delimiter?.quoted ? new Carrier() : this.#value(redirect.body, streams.input);
      } else if (redirect.target) {
        const { value, content } = this.#argument(redirect.target, streams.input);
        const isOutput = redirect.descriptor?.type !== "FileDescriptor" || redirect.descriptor.value === 1;
        if (redirect.operator === "<<<") input = value;
        else if (redirect.operator === "<") input = merged([value, content]);
        else if (redirect.operator === ">&" && isOutput) output = new Carrier();
        else if (isOutput) output = fileAt(this.#textOf(redirect.target), this.#around);
      }
    }
    return { input, output };
  }

  #command(command: Command, { input, output }: Streams, certain: boolean): void {
    const { name, flags, variables } = builtinCallOf(command);
    for (const node of [...command.prefix, ...command.args]) {
      if (node.type !== "Assignment" || (DECLARING.has(name) && flags.includes("i"))) continue;
      const replaces = certain && !node.append && !node.index && (!command.name || DECLARING.has(name));
      this.#state.assign(node.name, this.#value(node.value, input), replaces);
    }
    if (!command.name || DECLARING.has(name)) return;
    const [program, ...args] = [command.name, ...command.args].map((word) => this.#argument(word, input));
    if (!program) return;
    const values = args.map(({ value }) => value);
    const called = this.#state.functions.get(program.text);
    if (called) {
      for (const [index, { text, value }] of args.entries())
        called.positions.set(text === "$@" ? undefined : index + 1, value);
      called.input.takes([input]);
      output.takes([called.output]);
      return;
    }
    if (name === "shift" || name === "set") this.#state.moveArguments(values);
    // Of `"$@"`, only the first is the program.
    const first = program.text === "$@" ? { ...program, value: this.#mention(command.name, "1") } : program;
    const around = { ...this.#around, variables: this.#state.variables };
    const printed = traceCommand([first, ...args], input, around, (inner) =>
      traceInnerScript(inner, around, this.#origin.depth + 1),
    );
    if (name === "getopts") this.#state.assign("OPTARG", merged([this.#state.read("@")]));
    else if (name === "printf" && variables.length > 0) this.#assignAll(variables.map(variableOf), printed);
    else if (name === "printf" || !READING.has(name)) output.takes([printed]);
    else this.#assignAll(variables.length > 0 ? variables.map(variableOf) : ["REPLY", "MAPFILE"], input);
  }

  #assignAll(names: readonly (string | undefined)[], value: Carrier): void {
    for (const name of names) if (name !== undefined) this.#state.assign(name, value);
  }

  #argument(word: CommandArgument, input: Carrier): Argument {
    const file = merged([fileAt(this.#textOf(word), this.#around)]);
    const value = this.#value(word, input, file);
    const { field, offset } = this.#origin;
    return {
      text: literalOf(word),
      field,
      offset: offset + word.pos,
      value,
      content: this.#mention(word, file),
    };
  }

  /** What the text of a word may hold. `file` is given what the files that it names may. */
  #value(node: SyntaxNode, input: Carrier, file?: Carrier): Carrier {
    switch (node.type) {
      case "ArithmeticExpansion":
        return new Carrier();
      case "SimpleExpansion":
        return this.#mention(node, node.text.slice(1));
      case "ParameterExpansion":
        return this.#expansion(node, input, file);
      case "SingleQuoted":
      case "AnsiCQuoted":
        return this.#origin.depth === 0 ? this.#filledIn(node) : new Carrier();
      case "CommandExpansion":
      case "ProcessSubstitution": {
        const inner = this.#backquoted.get(node.pos);
        const origin = { ...this.#origin, offset: this.#origin.offset + node.pos };
        if (inner) return new ScriptTracer(inner, origin, this.#state, this.#around).trace(input);
        const output = new Carrier();
        if (node.script) this.#run(node.script, { input, output });
        return output;
      }
      default:
        return merged(shellChildren(node).map((child) => this.#value(child, input, file)));
    }
  }

  #expansion(node: ParameterExpansionPart, input: Carrier, file?: Carrier): Carrier {
    const { operation, prefix, parameter } = node;
    const isCleaned =
      (operation?.type === "Transform" && operation.operand.text === "Q") ||
      (operation?.type === "Replace" &&
        operation.operator === "//" &&
        CLEANING_PATTERN.test(operation.pattern.value));
    if (prefix === "#" || isCleaned) return new Carrier();
    const dotted = dottedName(node, this.#unit.source);
    const { value, content } = dotted ? carriersOf(dotted, this.#around) : {};
    file?.takes([content]);
    const own = this.#mention(node, dotted?.root === parameter || !dotted ? parameter : merged([value]));
    if (operation?.type === "Replace") return merged([own, this.#value(operation.replacement, input)]);
    if (operation?.type !== "Default" || operation.operator.endsWith("?")) return own;
    const operand = this.#value(operation.operand, input);
    if (operation.operator.endsWith("=")) this.#state.assign(parameter, operand);
    return operation.operator.endsWith("+") ? operand : merged([own, operand]);
  }

  /** The braced references that a run fills into single quotes. */
  #filledIn(node: SyntaxNode): Carrier {
    return merged(
      findEmbedded(this.#textOf(node)).map(({ reference, escaped }) => {
        if (escaped || !isBracedName(reference)) return undefined;
        const range = { pos: node.pos + reference.start, end: node.pos + reference.end };
        return this.#mention(range, merged([carriersOf(reference, this.#around).value]));
      }),
    );
  }

  /** `source` is a carrier, or the name of one of the shell's parameters. */
  #mention(range: Pick<SyntaxNode, "pos" | "end">, source: Carrier | string): Carrier {
    const { field, offset } = this.#origin;
    const mention = { step: this.#around.step, field, offset: offset + range.pos, text: this.#textOf(range) };
    return new Carrier({ mention }).takes([typeof source === "string" ? this.#state.read(source) : source]);
  }

  #textOf({ pos, end }: Pick<SyntaxNode, "pos" | "end">): string {
    return this.#unit.source.slice(pos, end);
  }
}
