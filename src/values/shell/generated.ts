import type { ParameterExpansionPart } from "unbash";
import { type Name, readName } from "../syntax/name.ts";

const PREFIX = "__dw_v";

/** A DAG reference that the shell cannot read by itself. */
export interface Dotted extends Name {
  readonly end: number;
  /** The generated variable that carries its value. */
  readonly variable: string;
}

export function dottedName(node: ParameterExpansionPart, source: string): Dotted | undefined {
  const name = readName(source, node.parameterPos);
  if (!name?.path.length || node.prefix === "!") return undefined;
  return { ...name, variable: generatedName(source.slice(node.parameterPos, name.end)) };
}

/** The shell variable that carries `${reference}`. Distinct references get distinct names. */
export function generatedName(reference: string): string {
  return (
    PREFIX + reference.replace(/[^A-Za-z0-9]/g, (character) => `_${character.charCodeAt(0).toString(16)}_`)
  );
}

/** How messages name a variable: a generated one by the reference that it carries. */
export function displayName(name: string): string {
  if (!name.startsWith(PREFIX)) return name;
  return name
    .slice(PREFIX.length)
    .replace(/_([0-9a-f]+)_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}
