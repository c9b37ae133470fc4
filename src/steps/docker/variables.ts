import { isJsonObject, type Json, jsonToText } from "../../base/json.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { mentionedNames } from "../../runtime/setup/mentions.ts";
import { expand } from "../../values/expand.ts";
import { type Scope, withVariables } from "../../values/scope.ts";

type HostVariable = StepContext["hostVariable"];

/** Paths on this machine. One that a command names is kept: it may be mounted, and `rm -r $DIR/*` must not lose it. */
const HOST_PATH = /^(?:DAG_RUN_\w+_(?:FILE|DIR)|DAG_PUSHBACK_\w+_FILE|DAGU_OUTPUT_FILE)$/;

/** `scope` without what only makes sense on the host. */
export function withoutHostPaths(scope: Scope, commands: readonly string[], host: HostVariable): Scope {
  const named = mentionedNames(commands.join("\n"));
  const isOfHost = (name: string, text: string): boolean => {
    if (name === "PATH") return text.includes(host(name) || "\0");
    if (name === "HOME") return text === host(name);
    return name === "PWD" || (HOST_PATH.test(name) && !named.has(name));
  };
  return {
    ...scope,
    variables: new Map([...scope.variables].filter(([name, { text }]) => !isOfHost(name, text))),
  };
}

/** Lays `env` blocks over `inside`. Their entries read those before them, then `outer`, then the host. */
export function withContainerEnv(
  inside: Scope,
  outer: Scope,
  blocks: readonly (Json | undefined)[],
  host: HostVariable,
): Scope {
  let [result, visible] = [inside, outer];
  for (const [name, written] of blocks.flatMap(assignments)) {
    const entry = [[name, expand(written, visible, { host })]] as const;
    [result, visible] = [withVariables(result, entry), withVariables(visible, entry)];
  }
  return result;
}

export function envList(env: Readonly<Record<string, string>>): string[] {
  return Object.entries(env).map(([name, text]) => `${name}=${text}`);
}

function assignments(block: Json | undefined): [string, string][] {
  return [block ?? []].flat().flatMap((item): [string, string][] => {
    if (isJsonObject(item))
      return Object.entries(item).map(([name, value]) => [name, jsonToText(value ?? "")]);
    const [name = "", ...value] = jsonToText(item).split("=");
    return [[name, value.join("=")]];
  });
}
