import type { Stats } from "node:fs";
import { chmod, lstat, mkdir, open, realpath, stat } from "node:fs/promises";
import type { Executor } from "../../runtime/executor.ts";
import { refuseNul } from "../../values/expand.ts";
import { printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { alreadyExists, checkFolder, FOLDER_MODE, lookUp, typeOf, wrongType } from "./disk.ts";
import { parseMode } from "./mode.ts";
import { place, prepareParent, removeTree } from "./place.ts";
import { doomedPathIn, pathIn, requireRecursive, targetOf } from "./request.ts";

const FILE_MODE = 0o600;

export const writeFile: Executor = async (context) => {
  const options = Options.of(context);
  const { path, shown, isArtifact } = await targetOf(context);
  const given = options.text("content") ?? "";
  refuseNul(given, options.name("content"));
  // An artifact is kept and shown with its run, as a log is.
  const content = isArtifact ? context.secrets.mask(given) : given;
  const mode = parseMode(options.text("mode"));
  const overwrite = options.flag("overwrite") ?? false;
  const dryRun = options.flag("dry_run") ?? false;
  const old = (await lookUp(path, true)) ?? (await lookUp(path));
  if (old && !old.isFile()) throw wrongType(shown, typeOf(old), "file");
  if (old && !overwrite) throw alreadyExists(shown);
  await prepareParent(path, { create: isArtifact || options.flag("create_dirs") === true, dryRun });
  if (!dryRun) {
    const real = old ? await realpath(path) : path;
    if (old && options.flag("atomic") === false) await fill(real, "w", content, mode);
    else
      await place(real, overwrite, (draft) =>
        fill(draft, "wx", content, mode ?? old?.mode ?? FILE_MODE, old),
      );
  }
  printReport(context, {
    operation: "write",
    path: shown,
    bytes: Buffer.byteLength(content),
    created: !old,
    dryRun,
  });
  return {};
};

async function fill(
  path: string,
  flags: string,
  content: string,
  mode?: number,
  owner?: Stats,
): Promise<void> {
  const handle = await open(path, flags, FILE_MODE);
  try {
    // Only root may give a file away. For anyone else the new file is their own, as after an editor's save.
    if (owner) await handle.chown(owner.uid, owner.gid).catch(() => {});
    if (mode !== undefined) await handle.chmod(mode & 0o7777);
    await handle.writeFile(content);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

export const makeFolder: Executor = async (context) => {
  const options = Options.of(context);
  const path = pathIn(context, "path");
  const mode = parseMode(options.text("mode")) ?? FOLDER_MODE;
  const dryRun = options.flag("dry_run") ?? false;
  const created = (await checkFolder(path)) !== path;
  if (created && !dryRun) {
    await mkdir(path, { recursive: true, mode: mode | 0o700 });
    // The umask has narrowed the mode. A set-group-id bit that the folder inherited stays.
    await chmod(path, mode | ((await stat(path)).mode & 0o2000));
  }
  printReport(context, { operation: "mkdir", path, created, dryRun });
  return {};
};

export const deleteFile: Executor = async (context) => {
  const options = Options.of(context);
  const path = doomedPathIn(context, "path");
  const dryRun = options.flag("dry_run") ?? false;
  const stats = await (options.flag("missing_ok") ? lookUp(path) : lstat(path));
  if (stats?.isDirectory()) requireRecursive(options, path);
  if (stats && !dryRun) await removeTree(path, context.signal);
  printReport(context, { operation: "delete", path, deleted: stats !== undefined, dryRun });
  return {};
};
