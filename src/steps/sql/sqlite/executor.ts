import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { UserError } from "../../../base/user-error.ts";
import type { Executor, StepContext } from "../../../runtime/executor.ts";
import { runSqlStep, type StepOutput } from "../step.ts";
import type { Report, Request } from "./sqlite.worker.ts";
import { findTarget } from "./target.ts";

const WORKER = fileURLToPath(new URL("./sqlite.worker.js", import.meta.url));
const RECOVERY_MS = 5000;

/** The job runs in a process of its own: SQLite blocks its thread, and this binding can be interrupted only by a kill. */
export const runSqlite: Executor = (context) =>
  runSqlStep(context, "sqlite", async (job, options, output) => {
    const target = await findTarget(context, options);
    try {
      await runWorker({ target, job }, context, output);
    } catch (error) {
      // Opening the database rolls back what a killed writer left, which a read-only program could not do.
      if (output.signal.aborted && target.path && existsSync(`${target.path}-journal`)) {
        const recovery = { target: { ...target, pragmas: [], lock: false } };
        await runWorker(recovery, context, { ...output, signal: AbortSignal.timeout(RECOVERY_MS) }).catch(
          () => {},
        );
      }
      throw error;
    }
  });

async function runWorker(request: Request, context: StepContext, output: StepOutput): Promise<void> {
  output.signal.throwIfAborted();
  const variable = (name: string) =>
    context.scope.variables.get(name)?.text ?? context.allowedHostVariable(name);
  // Detached, so that a Ctrl-C reaches it only as the run's stop.
  const child = spawn(process.execPath, ["--max-semi-space-size=4", WORKER, String(process.pid)], {
    cwd: context.workingDir,
    env: { TZ: variable("TZ"), TMPDIR: variable("TMPDIR"), LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
    stdio: ["pipe", "pipe", "pipe", "pipe"],
    detached: true,
  });
  const kill = (): void => void child.kill("SIGKILL");
  let failure: unknown;
  // As text, since dead buffers are not collected until some 64 MB of them have piled up.
  child.stdout.setEncoding("utf8").on("data", (chunk: string) => {
    try {
      output.write(chunk);
    } catch (error) {
      failure ??= error;
      kill();
    }
  });
  child.stderr.on("data", (chunk: Buffer) => context.stderr.write(chunk));
  createInterface(child.stdio[3] as Readable).on("line", (line) => {
    if (child.killed) return;
    const { kind, text } = JSON.parse(line) as Report;
    if (kind === "error") failure ??= new UserError(text);
    else output[kind](text);
  });
  child.stdin.on("error", () => {}).end(JSON.stringify(request));
  output.signal.addEventListener("abort", kill);
  try {
    const [code, signal] = await once(child, "close");
    if (failure) throw failure;
    if (code !== 0)
      throw new UserError(
        `The SQLite process ended with ${signal ?? `code ${code}`}. See the step's stderr, and check the free memory.`,
      );
  } finally {
    output.signal.removeEventListener("abort", kill);
  }
}
