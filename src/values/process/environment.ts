import { posix } from "node:path";
import { refuseNul } from "../nul.ts";
import type { Value } from "../value.ts";

export interface Launch {
  argv: string[];
  /** The scope's variables and the generated ones; nothing of the host. */
  env: Record<string, string>;
  /** To be written, inside the launch's folder, before the process starts. */
  files: { path: string; content: string; executable?: boolean }[];
}

export interface Environment extends Pick<Launch, "env" | "files"> {
  /** The files of the values that do not fit, by variable name or position. */
  readonly spilled: ReadonlyMap<string, string>;
}

/** Linux allows one argument or `NAME=value` this many bytes, with its final NUL. */
const STRING_LIMIT = 128 * 1024;
/** Half of what macOS allows all strings together, which leaves room for the commands that a script runs. */
const TOTAL_LIMIT = 512 * 1024;
/** Below this, naming a file takes about as much room as the value. */
const SMALLEST_SPILLED = 256;

export function fitsInArgument(text: string): boolean {
  return Buffer.byteLength(text) < STRING_LIMIT;
}

/** Puts variables into the environment, and moves those that are too large, and such arguments, into files. */
export function buildEnvironment(
  variables: ReadonlyMap<string, Value>,
  positional: readonly Value[],
  folder: string,
): Environment {
  const named = [...variables].filter(([name]) => /^(?!\d+$)[^=\0]+$/.test(name));
  const numbered = positional.map((value, index) => [String(index + 1), value] as const);
  for (const [name, value] of named) refuseNul(value.text, `The variable ${name}`);
  for (const [position, value] of numbered) refuseNul(value.text, `Argument $${position}`);

  const spilled = new Map<string, string>();
  const paths = new Map<string, string>();
  for (const { name, text } of oversized([...named, ...numbered])) {
    const path = paths.get(text) ?? posix.join(folder, `value-${paths.size + 1}`);
    paths.set(text, path);
    spilled.set(name, path);
  }
  const env: Record<string, string> = Object.fromEntries([
    ...[...spilled].map(([name, path]) => [`${variables.has(name) ? name : `DAG_ARG_${name}`}_FILE`, path]),
    ...named.filter(([name]) => !spilled.has(name)).map(([name, value]) => [name, value.text]),
  ]);
  return { env, files: [...paths].map(([content, path]) => ({ path, content })), spilled };
}

function oversized(values: readonly (readonly [string, Value])[]): { name: string; text: string }[] {
  // A UTF-16 unit takes three bytes at most.
  if (3 * values.reduce((sum, [name, { text }]) => sum + name.length + text.length + 1, 0) <= STRING_LIMIT)
    return [];
  const largestFirst = values
    .map(([name, { text }]) => ({ name, text, bytes: Buffer.byteLength(name) + Buffer.byteLength(text) + 2 }))
    .sort((a, b) => b.bytes - a.bytes);
  let total = largestFirst.reduce((sum, { bytes }) => sum + bytes, 0);
  return largestFirst.filter(({ bytes }) => {
    const spills = bytes > STRING_LIMIT || (total > TOTAL_LIMIT && bytes >= SMALLEST_SPILLED);
    if (spills) total -= bytes;
    return spills;
  });
}
