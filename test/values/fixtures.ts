import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { vi } from "vitest";
import { type Launch, launchScript } from "../../src/values/launch.ts";
import { authored, EMPTY_SCOPE, type Scope, type StepValues, type Value } from "../../src/values/scope.ts";

type Values = Record<string, string | Value>;

export interface Outcome {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
  /** Whether anything created the file `marker`, as every hostile value tries to. */
  readonly marked: boolean;
}

/** `DAGWRIGHT_TEST_SHELLS="zsh,ksh,busybox sh"` adds to these. */
export const SHELLS = ["dash", "bash", ...(process.env.DAGWRIGHT_TEST_SHELLS?.split(",") ?? [])];
export const PROPERTY = { seed: 20_251, numRuns: Number(process.env.DAGWRIGHT_PROPERTY_RUNS ?? 25) };
if (process.env.DAGWRIGHT_PROPERTY_RUNS) vi.setConfig({ testTimeout: 0 });

const FRAGMENTS = [
  ..."'\"`\\$\n\r\t *?;&|#(){}[]-=%!\u0001\u007f",
  ...["$(touch marker)", "`touch marker`", "; touch marker;", "\ntouch marker\n", "a[$(touch marker)]"],
  ...["${X}", "$1", "{{ .x }}", "\nEOF\n", "-n", "7"],
];

export const hostileText = fc
  .array(
    fc.oneof(
      { weight: 4, arbitrary: fc.constantFrom(...FRAGMENTS) },
      fc.string({ unit: "binary", maxLength: 4 }),
    ),
  )
  .map((fragments) => fragments.join("").replaceAll("\0", ""));

export function scopeOf(given: {
  variables?: Values;
  positional?: (string | Value)[];
  params?: Values;
  consts?: Values;
  context?: Values;
  foreach?: Values;
  steps?: Record<string, StepValues>;
}): Scope {
  const toValue = (value: string | Value): Value => (typeof value === "string" ? authored(value) : value);
  const toMap = (values: Values = {}) =>
    new Map(Object.entries(values).map(([name, value]) => [name, toValue(value)]));
  const steps = new Map(Object.entries(given.steps ?? {}));
  return {
    variables: toMap(given.variables),
    positional: (given.positional ?? []).map(toValue),
    params: toMap(given.params),
    consts: toMap(given.consts),
    context: toMap(given.context),
    foreach: toMap(given.foreach),
    step: (name) => steps.get(name),
  };
}

export function runLaunch(prepare: (folder: string) => Launch, input = ""): Outcome {
  const folder = mkdtempSync(join(tmpdir(), "dagwright it's "));
  try {
    const { argv, env, files } = prepare(folder);
    for (const file of files) writeFileSync(file.path, file.content);
    const { status, stdout, stderr, error } = spawnSync(argv[0] ?? "", argv.slice(1), {
      cwd: folder,
      env: { PATH: process.env.PATH, LANG: "C.UTF-8", ...env },
      encoding: "utf8",
      maxBuffer: 64 * 1024 * 1024,
      ...(input === "" ? { stdio: ["ignore", "pipe", "pipe"] } : { input }),
    });
    if (error) throw error;
    return { status, stdout, stderr, marked: existsSync(join(folder, "marker")) };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function run(
  shell: string | undefined,
  text: string,
  scope: Scope = EMPTY_SCOPE,
  input = "",
): Outcome {
  return runLaunch(
    (folder) => launchScript({ text, shell: shell?.split(" "), defaultShell: ["sh"] }, scope, folder),
    input,
  );
}

export function printed(stdout: string): Outcome {
  return { status: 0, stdout, stderr: "", marked: false };
}
