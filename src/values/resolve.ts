import { selectJson } from "../base/json-path.ts";
import type { Scope, StepValues } from "./scope.ts";
import { isPosition, type Name } from "./syntax/name.ts";
import { authored, type Value } from "./value.ts";

export interface ExpandOptions {
  /** The fallback for variables that are not in scope. */
  readonly host?: (name: string) => string | undefined;
}

type Path = readonly string[];

/** The value of a name. A namespace wins over a step, a step over a variable, and that over a context alias. */
export function resolve({ root, path }: Name, scope: Scope, options: ExpandOptions = {}): Value | undefined {
  if (path.length === 0) return variable(root, scope, options);
  return (
    inNamespace(root, path, scope, options) ??
    inStep(scope.step(root), path) ??
    select(variable(root, scope, options), path) ??
    scope.context.get([root, ...path].join("."))
  );
}

function variable(name: string, scope: Scope, { host }: ExpandOptions): Value | undefined {
  if (isPosition(name)) return scope.positional[Number(name) - 1];
  const value = scope.variables.get(name);
  if (value) return value;
  const text = host?.(name);
  return typeof text === "string" ? authored(text) : undefined;
}

function inNamespace(root: string, path: Path, scope: Scope, options: ExpandOptions): Value | undefined {
  const [key = "", ...rest] = path;
  switch (root) {
    case "params":
    case "consts":
    case "foreach":
      return select(scope[root].get(key), rest);
    case "env":
      return select(variable(key, scope, options), rest);
    case "context":
      return scope.context.get(path.join("."));
    case "steps":
      return inStep(scope.step(key), rest);
    default:
      return undefined;
  }
}

function inStep(step: StepValues | undefined, [field, ...rest]: Path): Value | undefined {
  if (!step) return undefined;
  if (field === "output") return select(step.output, rest);
  if (field === "outputs") return step.outputs && inOutputs(step.outputs, rest);
  const text = rest.length === 0 ? stepFact(step, field) : undefined;
  return text === undefined ? undefined : authored(text);
}

function stepFact(step: StepValues, field: string | undefined): string | undefined {
  if (field === "stdout") return step.stdoutFile;
  if (field === "stderr") return step.stderrFile;
  return field === "exit_code" || field === "exitCode" ? step.exitCode?.toString() : undefined;
}

function inOutputs(outputs: Readonly<Record<string, Value>>, [key, ...rest]: Path): Value | undefined {
  if (key !== undefined) return Object.hasOwn(outputs, key) ? select(outputs[key], rest) : undefined;
  const entries = Object.entries(outputs);
  return {
    text: JSON.stringify(Object.fromEntries(entries.map(([name, value]) => [name, value.text]))),
    outside: entries.some(([, value]) => value.outside),
  };
}

function select(value: Value | undefined, path: Path): Value | undefined {
  if (!value || path.length === 0) return value;
  const text = selectJson(value.text, path);
  return text === undefined ? undefined : { text, outside: value.outside };
}
