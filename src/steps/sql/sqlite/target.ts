import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { jsonToText } from "../../../base/json.ts";
import { UserError } from "../../../base/user-error.ts";
import type { StepContext } from "../../../runtime/executor.ts";
import { ensureFolder } from "../../../runtime/setup/folders.ts";
import { fillSqliteDsn } from "../../../values/sql/dsn.ts";
import type { Options } from "../../options.ts";
import type { Target } from "./open.ts";

/** The short forms that Go's drivers know. */
const PRAGMA_NAMES: Readonly<Record<string, string>> = {
  _fk: "foreign_keys",
  _journal: "journal_mode",
  _sync: "synchronous",
  _timeout: "busy_timeout",
};

export async function findTarget(context: StepContext, options: Options): Promise<Target> {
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
 * when a failed or waiting run is carried on.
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
