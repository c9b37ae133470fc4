import { statSync } from "node:fs";
import { normalize, resolve, sep } from "node:path";
import { readTextFile } from "../../base/decode-text.ts";
import { isJsonObject, type Json, type JsonObject, tryParseJson } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Dag, SecretSource as DeclaredSecret } from "../../dag/dag.ts";
import { sentTexts } from "../../llm/access.ts";
import { findProvider, PROVIDER_KEY_VARIABLES, VENDOR_KEY_VARIABLES } from "../../llm/providers.ts";
import { maskablePassword, parseDsn, STORE_VARIABLE } from "../../store/postgres/dsn.ts";
import type { RunState } from "../../store/run-state.ts";
import { expandPath } from "../../values/expand.ts";
import { findReferences, wholeReference } from "../../values/references.ts";
import { EMPTY_SCOPE, type Scope, type Value } from "../../values/scope.ts";
import { type SealedValue, Secrets, SHORTEST_UNDECLARED } from "../../values/secrets.ts";
import type { Host } from "../host.ts";
import { everyStep } from "../inspect-dag.ts";
import { readDotenv } from "./dotenv.ts";

/** Where a secret can be read again. The journal holds this in place of the value. */
export type SecretOrigin =
  { readonly variable: string; readonly dotenv?: string } | { readonly file: string };

/** A `SecretOrigin`, or the password within a variable's connection string. */
type Source = SecretOrigin | { readonly passwordIn: string };

/** A line of a secret, trimmed, which is how it is left by `echo $KEY`, `head` or a captured output. */
type Part = Source & { readonly line?: number };

/** Where this machine has the secret that another read from `source`. */
type SecretFinder = (source: SecretOrigin) => SecretOrigin | undefined;

/** Shorter lines of a secret that has several are punctuation or common words. */
const SHORTEST_LINE = 8;

/** A header may well name these, and masking them would garble paths and ids. */
const NEVER_SECRET = /^(USER|LOGNAME|HOME|PWD|HOSTNAME|LANG|TZ|DAG_\w+)$/;

/** Knows which values are secret for a top-level run and its children, and where each came from. */
export class RunSecrets {
  readonly secrets: Secrets = new Secrets();
  readonly #variables: Host["variables"];
  readonly #keyNames = new Set<string>();
  readonly #maskedNames = new Set<string>();
  readonly #finders = new Map<string, SecretFinder>();

  constructor(host: Pick<Host, "variables" | "defaultLlm">) {
    this.#variables = host.variables;
    for (const name of [...VENDOR_KEY_VARIABLES, STORE_VARIABLE]) this.#addKeyName(name);
    for (const name of PROVIDER_KEY_VARIABLES) this.#addMaskedName(name);
    this.addModels(host.defaultLlm);
    this.addProviderKey({ passwordIn: STORE_VARIABLE }, this.#passwordIn(STORE_VARIABLE) ?? "");
  }

  /** Learns what can be known of a DAG's secrets before anything of its run is recorded. */
  addDag(dag: Dag): void {
    this.addModels(dag.llm);
    // Other step types have `headers` and `provider` too, with other meanings.
    for (const { traits, options } of everyStep(dag)) {
      if (traits.kind === "chat") this.addModels(options);
      else if (typeof options.api_key_name === "string") this.#addKeyName(options.api_key_name);
    }
    for (const { provider, key } of dag.secrets) {
      if (provider === "env") this.add({ variable: key }, this.#variables[key] ?? "");
    }
  }

  /**
   * Learns which variables hold an `llm` block's credentials. A cloud's keys are withheld only from here on, and
   * what it signs in with is only masked, since steps use the same variables for the cloud's other services.
   */
  addModels(llm: Json | undefined): void {
    for (const block of modelBlocks(llm)) {
      if (typeof block.api_key_name === "string") this.#addKeyName(block.api_key_name);
      const provider = findProvider(String(block.provider).trim().toLowerCase());
      for (const name of provider?.keyVariables ?? []) this.#addKeyName(name);
      for (const name of [...(provider?.signInVariables ?? []), ...sentVariables(block)])
        this.#addMaskedName(name);
    }
  }

  readonly hostVariable = (name: string): string | undefined => this.#variables[name];

  /** The store's URL counts as one: it is withheld and masked in the same way. */
  isProviderKey(name: string): boolean {
    return this.#keyNames.has(name);
  }

  /** True of every provider key, and of the other credentials of a model, which steps are still given. */
  isMasked(name: string): boolean {
    return this.#maskedNames.has(name);
  }

  add(source: Source, value: string): void {
    this.secrets.add(JSON.stringify(source), value);
    const lines = linesOf(value);
    for (const [line, text] of lines.entries()) {
      if (text !== value && (lines.length === 1 || text.length >= SHORTEST_LINE))
        this.secrets.add(JSON.stringify({ ...source, line }), text);
    }
  }

  addProviderKey(source: Source, value: string): void {
    if (value.length >= SHORTEST_UNDECLARED && !wholeReference(value)) this.add(source, value);
  }

  read(source: Source): string {
    if ("file" in source) {
      try {
        return readTextFile(source.file).text.replace(/\n+$/, "");
      } catch (error) {
        throw new UserError(
          `the secret file ${source.file} cannot be read (${errorMessage(error)}). Create it, or correct the key.`,
        );
      }
    }
    if ("passwordIn" in source) {
      const password = this.#passwordIn(source.passwordIn);
      if (password !== undefined) return password;
      throw new UserError(
        `an earlier step used the password in ${source.passwordIn}, which now has none. Add it.`,
      );
    }
    const { variable, dotenv } = source;
    const value =
      dotenv === undefined
        ? this.#variables[variable]
        : readDotenv(dotenv, [], this.hostVariable).values.get(variable)?.text;
    if (value !== undefined) return value;
    throw new UserError(
      `the secret variable ${variable} is not set. Export it, or put it in ${dotenv ?? "a .env file"}.`,
    );
  }

  /** For a DAG whose run may hold values that were sealed on another machine. */
  addFinder(dag: string, finder: SecretFinder): void {
    this.#finders.set(dag, finder);
  }

  unseal(sealed: SealedValue): Value {
    return this.secrets.unseal(sealed, (part) => {
      // A step that was given a password in its options knows it by a label, which does not say where to read it again.
      if (!isJsonObject(tryParseJson(part))) {
        throw new UserError(
          `an earlier step's output holds a secret (${part}) that cannot be read again. Declare it under "secrets", and start a new run.`,
        );
      }
      const { line, ...source } = JSON.parse(part) as Part;
      const value = this.#readAgain(source);
      this.add(source, value);
      return line === undefined ? value : (linesOf(value)[line] ?? "");
    });
  }

  #readAgain(source: Source): string {
    try {
      return this.read(source);
    } catch (error) {
      if (this.#finders.size === 0 || "passwordIn" in source) throw error;
      const found = [...this.#finders.values()].flatMap((find) => find(source) ?? []);
      const fromHost = "variable" in source ? this.#variables[source.variable] : undefined;
      const [value = fromHost, ...others] = new Set(found.map((own) => this.read(own)));
      if (value !== undefined && others.length === 0) return value;
      const name = "variable" in source ? source.variable : source.file;
      throw new UserError(
        others.length > 0
          ? `a value of this run holds the secret ${name}, and its DAGs have different ones of that name on this machine. Rename one.`
          : `a value of this run holds the secret ${name}, which the machine that now runs it lacks. Secrets do not travel: provide it there, then retry.`,
      );
    }
  }

  #passwordIn(variable: string): string | undefined {
    const dsn = this.#variables[variable];
    try {
      return dsn ? maskablePassword(parseDsn(dsn, variable, this.hostVariable)) : undefined;
    } catch {
      // Opening the store reports it.
      return undefined;
    }
  }

  #addKeyName(name: string): void {
    this.#keyNames.add(name);
    this.#addMaskedName(name);
  }

  #addMaskedName(name: string): void {
    this.#maskedNames.add(name);
    this.addProviderKey({ variable: name }, this.#variables[name] ?? "");
  }
}

function linesOf(secret: string): string[] {
  return secret
    .trim()
    .split(/\r?\n/)
    .map((line) => line.trim());
}

/** The block, and each entry of its list of models. */
function modelBlocks(llm: Json | undefined): JsonObject[] {
  if (!isJsonObject(llm)) return [];
  return Array.isArray(llm.model) ? [llm, ...llm.model.filter(isJsonObject)] : [llm];
}

/** The variables that a model's headers and query refer to. */
function sentVariables(block: JsonObject): string[] {
  return sentTexts(block)
    .flatMap(([, text]) => findReferences(text))
    .map(({ root, path }) => (root === "env" ? (path[0] ?? root) : root))
    .filter((name) => !NEVER_SECRET.test(name));
}

/** The values that a run brings in from beyond its file: dotenv files and secrets. */
export class Imports {
  readonly warnings: string[] = [];
  readonly #runSecrets: RunSecrets;
  readonly #dotenv = new Map<string, { readonly value: Value; readonly file: string }>();

  constructor(runSecrets: RunSecrets) {
    this.#runSecrets = runSecrets;
  }

  dotenvValue(name: string): string | undefined {
    return this.#dotenv.get(name)?.value.text;
  }

  dotenvSource(variable: string): SecretOrigin | undefined {
    const loaded = this.#dotenv.get(variable);
    return loaded && { variable, dotenv: loaded.file };
  }

  readonly hostVariable = (name: string): string | undefined => this.#runSecrets.hostVariable(name);

  /** The dotenv values that a run's steps get: all but the provider keys, and the parameters that its caller set. */
  exported({ started }: RunState): Map<string, Value> {
    const values = new Map(this.#loaded().filter(([name]) => !this.#runSecrets.isProviderKey(name)));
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
      this.#runSecrets.hostVariable,
    );
    this.warnings.push(...warnings);
    for (const [name, value] of values) {
      this.#dotenv.set(name, { value, file });
      if (this.#runSecrets.isMasked(name))
        this.#runSecrets.addProviderKey({ variable: name, dotenv: file }, value.text);
    }
  }

  readSecret({ provider, key }: DeclaredSecret, folders: readonly string[]): Value {
    const loaded = provider === "env" ? this.#dotenv.get(key) : undefined;
    const source =
      provider === "env"
        ? { variable: key, dotenv: loaded?.file }
        : { file: firstFile(key, folders) ?? resolve(folders[0] ?? "", key) };
    const value = loaded?.value.text ?? this.#runSecrets.read(source);
    this.#runSecrets.add(source, value);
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
  runSecrets: RunSecrets,
  { dotenv, secrets, workingDir = "." }: Pick<Dag, "dotenv" | "secrets" | "workingDir">,
  fileFolder: string,
): void {
  const imports = new Imports(runSecrets);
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
