import { isJsonObject, type Json } from "../../../base/json.ts";
import { identifyInterpreter, shebangWords } from "../../../values/interpreter.ts";
import { findReferences, parseParts, wholeReference } from "../../../values/references.ts";
import type { Assignment, Condition } from "../../step.ts";
import type { Argument } from "./command-line.ts";
import { environmentReadBy, traceCommand } from "./commands.ts";
import { AS_SCRIPT, AS_SHELL, AS_URL } from "./dangers.ts";
import { traceInnerScript, traceScript } from "./script.ts";
import { fileAt, merged, TaintNode, TaintScope, type TraceContext, taintOf } from "./taint-graph.ts";

/** A field that no shell reads, as one word. */
export function wordOf(field: string, around: TraceContext): Argument {
  const [value, content] = [new TaintNode(), new TaintNode()];
  const mentioning = (text: string, offset: number, source: TaintNode | undefined): TaintNode =>
    new TaintNode({ mention: { step: around.step, field, offset, text } }).takes([source]);
  content.takes([mentioning(field, 0, fileAt(field, around))]);
  for (const reference of findReferences(field)) {
    if (reference.operation?.kind === "length" || reference.operation?.kind === "alternative") continue;
    const found = taintOf(reference, around);
    value.takes([mentioning(reference.text, reference.start, found.value)]);
    content.takes([mentioning(reference.text, reference.start, found.content)]);
  }
  return { text: field.replaceAll("\\$", "$"), field, offset: 0, value, content };
}

export function textsIn(json: Json | readonly Json[] | undefined): string[] {
  if (Array.isArray(json)) return json.flatMap(textsIn);
  if (isJsonObject(json)) return Object.values(json).flatMap(textsIn);
  return json === undefined || json === null ? [] : [String(json)];
}

export function valueIn(json: Json | readonly Json[] | undefined, around: TraceContext): TaintNode {
  return merged(textsIn(json).map((text) => wordOf(text, around).value));
}

/** A reference that is the whole address, all of it before the path, or its whole host. */
export function traceUrl(url: string, around: TraceContext): void {
  const [first] = findReferences(url);
  const isHost = first && /^\s*(?:https?:\/\/)?$/i.test(url.slice(0, first.start)) && url[first.end] !== ".";
  if (!isHost) return;
  const mention = { step: around.step, field: url, offset: first.start, text: first.text };
  around.interprets(new TaintNode({ mention }).takes([taintOf(first, around).value]), AS_URL);
}

/** A field in which backticks, and with `dollarParen` also `$(…)`, are commands. */
export function traceEvaluated(field: string, around: TraceContext, dollarParen = false): TaintNode {
  const parts = parseParts(field, { backticks: true, dollarParen });
  const commands = parts.flatMap((part) => (part.type === "command" ? [part.command] : []));
  const outputs = commands.map((command) => traceScript(command, around, field));
  return merged(
    commands.length > 0 && parts.every(({ type }) => type !== "reference")
      ? outputs
      : [...outputs, wordOf(field, around).value],
  );
}

export function traceConditions(conditions: readonly Condition[], around: TraceContext): void {
  for (const { text, expected, evaluate } of conditions) {
    if (expected === undefined) traceScript(text, around);
    else traceEvaluated(text, around, evaluate);
  }
}

/** `around` with `env` laid over its variables, each entry seeing those before it. */
export function withEnv(env: readonly Assignment[], outer: TraceContext): TraceContext {
  const around = { ...outer, variables: new TaintScope(outer.variables) };
  for (const { name, value } of env) around.variables.replace(name, traceEvaluated(value, around));
  return around;
}

/** A command or script, for `shell` or else its shebang or else `fallback`. Returns what it may print. */
export function traceRun(
  text: string,
  { shell, fallback }: { shell: readonly string[]; fallback: readonly string[] },
  around: TraceContext,
): TaintNode {
  const words = shell.length > 0 ? shell : (shebangWords(text) ?? fallback);
  around.interprets(valueIn(words, around), AS_SHELL);
  const isKnownOnlyAtRun = words.length === 0 || words[0]?.includes("$");
  if (isKnownOnlyAtRun || identifyInterpreter(words).kind === "posix") return traceScript(text, around);
  const { value } = wordOf(text, around);
  // Anywhere else in such a script, a run pastes only plain words.
  if (wholeReference(text)) around.interprets(value, AS_SCRIPT);
  return merged([value, ...environmentReadBy(text, around)]);
}

/** A program that is started without a shell. Returns what it may print. */
export function traceProgram(fields: readonly string[], outer: TraceContext): TaintNode {
  const around: TraceContext = {
    ...outer,
    interprets(carrier, { effect, remedy }) {
      const caveat = /\$[1A-Z](?!ALUE)/.test(remedy)
        ? " In an exec step, write the code's own $ as \\$."
        : "";
      outer.interprets(carrier, { effect, remedy: remedy + caveat });
    },
  };
  const words = fields.map((field) => wordOf(field, around));
  return traceCommand(words, new TaintNode(), around, (inner) => traceInnerScript(inner, around));
}
