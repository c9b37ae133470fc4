import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { ensureFolder } from "../../../base/folders.ts";
import { jsonToText } from "../../../base/json.ts";
import { UserError } from "../../../base/user-error.ts";
import type { Executor, StepContext } from "../../../runtime/executor.ts";
import { fillSqliteDsn } from "../../../values/sql/dsn.ts";
import type { Options } from "../../options.ts";
import { runSqlStep, type StepOutput } from "../step.ts";
import type { SqliteTarget } from "./session.ts";
import type { SqliteReport, SqliteRequest } from "./sqlite.worker.ts";

const WORKER = fileURLToPath(new URL("./sqlite.worker.js", import.meta.url));
const RECOVERY_MS = 5000;

/** The short forms that Go's drivers know. */
const PRAGMA_NAMES: Readonly<Record<string, string>> = {
  _fk: "foreign_keys",
  _journal: "journal_mode",
  _sync: "synchronous",
  _timeout: "busy_timeout",
};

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

async function runWorker(request: SqliteRequest, context: StepContext, output: StepOutput): Promise<void> {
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
    const { kind, text } = JSON.parse(line) as SqliteReport;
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

async function findTarget(context: StepContext, options: Options): Promise<SqliteTarget> {
  const written = jsonToText(options.written.dsn ?? "");
  const { path, query } = fillSqliteDsn(written, context.scope, { host: context.hostVariable });
  const mode = query.get("mode") ?? "rwc";
  const pragmas = [...query].flatMap(toPragmas);
  const lock = options.flag("file_lock") ?? false;
  if (path === ":memory:" || mode === "memory") {
    if (!options.flag("shared_memory") && query.get("cache") !== "shared")
      return { mode: "rwc", pragmas, lock: false };
    return {
      path: await sharedFile(context, path),
      mode: "rwc",
      pragmas: ["synchronous = OFF", ...pragmas],
      lock,
    };
  }
  if (path === "" || /^\w+:\/\//.test(path)) {
    throw new UserError("with.dsn names no SQLite file. Give the database's path, or :memory:.");
  }
  if (mode !== "ro" && mode !== "rw" && mode !== "rwc") {
    throw new UserError(`The mode in with.dsn is "${mode}". Use ro, rw, rwc or memory.`);
  }
  const absolute = resolve(context.workingDir, path);
  if (mode === "rwc") ensureFolder(dirname(absolute), "with.dsn");
  return { path: absolute, mode, pragmas, lock };
}

function toPragmas([key, value]: [string, string]): string[] {
  if (["mode", "cache", "_txlock"].includes(key)) return [];
  if (key === "_pragma") return [value];
  if (/^_\w+$/.test(key)) return [`${PRAGMA_NAMES[key] ?? key.slice(1)} = ${value}`];
  throw new UserError(`with.dsn has the unknown option "${key}". Use mode, cache or _pragma=name(value).`);
}

/**
 * Shared "memory" is a file in the run's scratch folder, so it outlives a step that is killed, and is still there
 * when a failed or waiting run is resumed.
 */
async function sharedFile({ run }: StepContext, name: string): Promise<string> {
  const scratch = run.scope.context.get("paths.work_dir")?.text;
  if (scratch === undefined) throw new Error("The run has no scratch folder.");
  const folder = join(scratch, ".sqlite");
  await run.resources.use("sqlite", async () => {
    ensureFolder(folder, "--home");
    return {
      release: (status) => {
        if (status === "succeeded") rmSync(folder, { recursive: true, force: true });
      },
    };
  });
  return join(folder, createHash("sha256").update(name).digest("hex").slice(0, 16));
}
