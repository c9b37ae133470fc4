import { randomUUID } from "node:crypto";
import { appendFileSync } from "node:fs";
import { isJsonObject, type Json, type JsonObject, jsonToText } from "../../base/json.ts";
import type { Execution, Executor, StepContext } from "../../runtime/executor.ts";
import { withFacts } from "../../runtime/setup/run-variables.ts";
import { identifyInterpreter, shebangWords } from "../../values/interpreter.ts";
import { launchProgram, type Script } from "../../values/launch.ts";
import type { Scope } from "../../values/scope.ts";
import {
  BEST_SHELL,
  expandRemotePath,
  launchRemotely,
  type RemoteLaunch,
  withoutLocalPaths,
  withoutUnusedSecrets,
} from "../../values/ssh.ts";
import { expandWords, splitWords } from "../../values/words.ts";
import { type SshConnection, withConnection } from "./connection.ts";
import { runInSession } from "./session.ts";
import { readTarget } from "./target.ts";

const OUTPUT_FILE_KEY = "paths.step_output_file";

type ShellOptions = { commands: string[]; shell?: string[]; shell_args?: string[] };

interface Command {
  /** As written, which says what secrets it needs. */
  readonly text: string;
  launch(scope: Scope, folder: string): RemoteLaunch;
}

/** The shells that a step could use, strongest first, each as written. */
interface Shells {
  /** Among an SSH step's options. */
  readonly own?: Json;
  /** In the DAG's `ssh` block. */
  readonly shared?: Json;
  /** The step's `shell`. */
  readonly fallback?: Json;
  readonly byDefault: readonly string[];
}

export const runSsh: Executor = (context) => {
  const { options } = context.step;
  const texts = [options.command ?? []].flat().map(jsonToText);
  const shells = { own: options.shell, fallback: options.fallback_shell, byDefault: [BEST_SHELL] };
  return runCommands(scripts(texts, shells, context), options, context);
};

/** Runs a plain shell step, or an `exec` step, on the host of the DAG's `ssh` block. */
export const runShellOverSsh: Executor = (context) => {
  const { traits, options } = context.step;
  if (traits.kind === "program") return runCommands([program(options)], {}, context);
  const { commands, shell: fallback, shell_args: extraArguments = [] } = options as ShellOptions;
  const { shell = [BEST_SHELL], shellArgs = [] } = context.loaded.dag;
  const byDefault = [...shell, ...shellArgs, ...extraArguments];
  return runCommands(scripts(commands, { fallback, byDefault }, context), {}, context);
};

function scripts(texts: readonly string[], shells: Shells, context: StepContext): Command[] {
  const { ssh } = context.loaded.dag.blocks;
  const shared = isJsonObject(ssh) ? ssh.shell : undefined;
  return texts.map((text) => {
    const script = remoteScript(text, { ...shells, shared }, context.scope);
    return { text, launch: (scope, folder) => launchRemotely(script, scope, folder, context.secrets) };
  });
}

function program({ command = "", args = [] }: JsonObject): Command {
  const words = [command, args].flat().map(jsonToText);
  return { text: words.join(" "), launch: (scope, folder) => launchProgram(words, scope, folder) };
}

/** The commands share a connection. They run in order, up to the first that fails. */
function runCommands(
  commands: readonly Command[],
  connectionOptions: JsonObject,
  context: StepContext,
): Promise<Execution> {
  const mark = randomUUID();
  return withConnection(readTarget(context, connectionOptions), context.signal, async (connection) => {
    for (const command of commands) {
      const exitCode = await runCommand(connection, command, mark, context);
      if (exitCode !== 0) return { exitCode };
    }
    return {};
  });
}

async function runCommand(
  connection: SshConnection,
  command: Command,
  mark: string,
  context: StepContext,
): Promise<number> {
  const { step, secrets, allowedHostVariable } = context;
  const folder = `/tmp/dagwright-${randomUUID()}`;
  const outputFile = step.declaredOutputs && `${folder}/outputs`;
  const whole = withoutLocalPaths(context.scope, allowedHostVariable("HOME"));
  const ownNames = step.env.map(({ name }) => name);
  const scope = withFacts(
    withoutUnusedSecrets(whole, command.text, ownNames, secrets),
    outputFile ? [["DAGU_OUTPUT_FILE", OUTPUT_FILE_KEY, outputFile]] : [],
  );
  const workingDir = step.workingDir && expandRemotePath(step.workingDir, whole);
  const remote = { folder, workingDir, outputFile, mark, localPath: allowedHostVariable("PATH") };
  const { exitCode, outputs } = await runInSession(
    connection,
    command.launch(scope, folder),
    remote,
    context,
  );
  const localOutputFile = context.scope.context.get(OUTPUT_FILE_KEY);
  if (outputFile && localOutputFile) appendFileSync(localOutputFile.text, outputs, { mode: 0o600 });
  return exitCode;
}

/** The DAG's `ssh.shell` gives way to a `#!` line, and to a step that is written in another language. */
function remoteScript(text: string, shells: Shells, scope: Scope): Script {
  const [own, shared, fallback] = [shells.own, shells.shared, shells.fallback].map((shell) =>
    words(shell, scope),
  );
  const interpreter = fallback && identifyInterpreter(fallback);
  const namesLanguage = interpreter
    ? interpreter.kind === "other" && interpreter.language
    : shebangWords(text);
  const shell = own ?? (namesLanguage ? fallback : (shared ?? fallback));
  return { text, shell, defaultShell: expandWords(shells.byDefault, scope) };
}

function words(shell: Json | undefined, scope: Scope): string[] | undefined {
  const written = Array.isArray(shell) ? shell.map(String) : splitWords(String(shell ?? ""));
  return written.length > 0 ? expandWords(written, scope) : undefined;
}
