import { interruption } from "../../base/async.ts";
import { cutOffOutcome } from "../../conversation/tool.ts";
import { type AuthorTool, type AuthorToolResult, define, type ToolDeps } from "./author-tool.ts";

const TIME_LIMIT_SEC = 120;
const OUTPUT_LIMIT_MIB = 4;

export const SHELL_TOOL: AuthorTool = {
  definition: define(
    "shell",
    `Runs a command in the working folder, with no input, for ${TIME_LIMIT_SEC} seconds at most. Whatever it starts ends with it.`,
    { command: { type: "string", minLength: 1, description: "A shell command" } },
  ),
  async plan({ argumentTexts: texts, signal }, deps) {
    const command = texts.get("command") ?? "";
    return {
      permission: { title: "Run this command?", command, grant: { key: "shell", label: "shell commands" } },
      run: () => runCommand(command, signal, deps),
    };
  },
  resume: async () => cutOffOutcome("The command"),
};

async function runCommand(
  command: string,
  signal: AbortSignal,
  { context, workspace }: ToolDeps,
): Promise<AuthorToolResult> {
  const { runSecrets, settings } = workspace.services;
  // `env_passthrough` may hand a provider's key to the steps that the user wrote, but not to the model.
  const unset = settings.passthrough.names.flatMap((name) =>
    runSecrets.isProviderKey(name) ? ["-u", name] : [],
  );
  const argv = [...(unset.length > 0 ? ["env", ...unset] : []), ...context.defaultShell, "-c", command];
  const limit = interruption([signal], TIME_LIMIT_SEC);
  const chunks: Buffer[] = [];
  let room = OUTPUT_LIMIT_MIB * 1024 * 1024;
  const output = {
    write(chunk: Buffer): void {
      if (room < 0) return;
      chunks.push(chunk);
      room -= chunk.length;
      if (room < 0) limit.controller.abort();
    },
  };
  const [stdout, stderr] = [runSecrets.secrets.maskStream(output), runSecrets.secrets.maskStream(output)];
  const { exitCode, error } = await context
    .runProcess(() => ({ argv, env: {}, files: [] }), { stdout, stderr, until: limit.signal })
    .finally(limit.dispose);
  for (const stream of [stdout, stderr]) stream.flush();

  const text = Buffer.concat(chunks).toString().trimEnd();
  const ended = (status: "failed" | "interrupted", how: string): AuthorToolResult => ({
    status,
    result: `${text}\n[${how}]`.trimStart(),
  });
  if (signal.aborted) return ended("interrupted", "The user stopped the command. It may have had effects.");
  if (limit.timedOut())
    return ended("failed", `Stopped after ${TIME_LIMIT_SEC} seconds. It may have had effects.`);
  if (room < 0) return ended("failed", `Its output passed ${OUTPUT_LIMIT_MIB} MiB, so it was stopped.`);
  if (exitCode !== 0) return ended("failed", `Exit code ${exitCode}${error ? `: ${error}` : ""}`);
  return text || "The command succeeded, and printed nothing.";
}
