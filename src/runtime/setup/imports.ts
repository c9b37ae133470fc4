import { statSync } from "node:fs";
import { normalize, resolve, sep } from "node:path";
import type { Dag, SecretSource as DeclaredSecret } from "../../dag/dag.ts";
import type { RunState } from "../../store/run-state.ts";
import { expandPath } from "../../values/expand.ts";
import type { Value } from "../../values/scope.ts";
import { EMPTY_SCOPE, type Scope } from "../../values/scope.ts";
import { readDotenv } from "./dotenv.ts";
import type { SecretFinder, SecretKeeper, SecretSource } from "./secret-keeper.ts";

/** The values that a run brings in from beyond its file: dotenv files and secrets. */
export class Imports {
  readonly warnings: string[] = [];
  readonly #keeper: SecretKeeper;
  readonly #dotenv = new Map<string, { readonly value: Value; readonly file: string }>();

  constructor(keeper: SecretKeeper) {
    this.#keeper = keeper;
  }

  dotenvValue(name: string): string | undefined {
    return this.#dotenv.get(name)?.value.text;
  }

  dotenvSource(variable: string): SecretSource | undefined {
    const loaded = this.#dotenv.get(variable);
    return loaded && { variable, dotenv: loaded.file };
  }

  readonly hostVariable = (name: string): string | undefined => this.#keeper.hostVariable(name);

  /** The dotenv values that a run's steps get: all but the provider keys, and the parameters that its caller set. */
  exported({ started }: RunState): Map<string, Value> {
    const values = new Map(this.#loaded().filter(([name]) => !this.#keeper.isProviderKey(name)));
    for (const { name, value } of started.params) if (name !== undefined && value) values.delete(name);
    return values;
  }

  /** Loads `path` from the first of `folders` that has it, if any does. */
  loadDotenv(path: string, folders: readonly string[], { variables }: Scope): void {
    const file = firstFile(path, folders);
    if (file === undefined) return;
    const { values, warnings } = readDotenv(
      file,
      [...variables, ...this.#loaded()],
      this.#keeper.hostVariable,
    );
    this.warnings.push(...warnings);
    for (const [name, value] of values) {
      this.#dotenv.set(name, { value, file });
      if (this.#keeper.isMasked(name))
        this.#keeper.keepProviderKey({ variable: name, dotenv: file }, value.text);
    }
  }

  readSecret({ provider, key }: DeclaredSecret, folders: readonly string[]): Value {
    const loaded = provider === "env" ? this.#dotenv.get(key) : undefined;
    const source =
      provider === "env"
        ? { variable: key, dotenv: loaded?.file }
        : { file: firstFile(key, folders) ?? resolve(folders[0] ?? "", key) };
    const value = loaded?.value.text ?? this.#keeper.read(source);
    this.#keeper.keep(source, value);
    return { text: value, outside: loaded?.value.outside ?? false };
  }

  #loaded(): [string, Value][] {
    return [...this.#dotenv].map(([name, { value }]) => [name, value]);
  }
}

/**
 * Learns the secrets that can be found without evaluating anything, so that a parameter which holds one is
 * masked in the run's very first event. Whatever fails here fails again, with its message, when the run is set up.
 */
export function foreseeSecrets(
  keeper: SecretKeeper,
  { dotenv, secrets, workingDir = "." }: Pick<Dag, "dotenv" | "secrets" | "workingDir">,
  fileFolder: string,
): void {
  const imports = new Imports(keeper);
  const folders = [resolve(fileFolder, workingDir), fileFolder];
  const attempts = [
    ...dotenv.map((path) => () => imports.loadDotenv(path, folders, EMPTY_SCOPE)),
    ...secrets.map((secret) => () => imports.readSecret(secret, folders)),
  ];
  for (const attempt of attempts) {
    try {
      attempt();
    } catch {}
  }
}

/** Finds where this machine has what a DAG's secret was read from on another. */
export function ownSecrets(imports: Imports, { secrets }: Dag, folders: readonly string[]): SecretFinder {
  return (source) => {
    if ("variable" in source) return imports.dotenvSource(source.variable);
    const keys = secrets.flatMap(({ provider, key }) => (provider === "env" ? [] : key));
    const [key] = keys
      .filter((written) => source.file.endsWith(sep + normalize(written).replace(/^(?:\.\.\/|~\/)+/, "")))
      .sort((a, b) => b.length - a.length);
    const file = key && firstFile(expandPath(key, EMPTY_SCOPE, { host: imports.hostVariable }).text, folders);
    return file ? { file } : undefined;
  };
}

/** A folder does not count: Python users often keep a virtual environment in `.env`. */
function firstFile(path: string, folders: readonly string[]): string | undefined {
  return folders
    .map((folder) => resolve(folder, path))
    .find((candidate) => statSync(candidate, { throwIfNoEntry: false })?.isDirectory() === false);
}
