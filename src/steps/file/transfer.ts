import type { Stats } from "node:fs";
import { lstat, realpath, rename } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isWithin } from "../../base/is-within.ts";
import { UserError } from "../../base/user-error.ts";
import type { Executor } from "../../runtime/executor.ts";
import { printReport } from "../json-report.ts";
import { Options } from "../options.ts";
import { type Copying, copyTree, moveTree, treeOf } from "./copy-tree.ts";
import { alreadyExists, isSameEntry, locate, lookUp, resolveLinks, typeOf, wrongType } from "./disk.ts";
import { draftIn, prepareParent, removeTree } from "./place.ts";
import { doomedPathIn, pathIn, requireRecursive } from "./request.ts";

export const copyFile: Executor = async (context) => {
  const { signal } = context;
  const options = Options.of(context);
  const [source, destination] = [pathIn(context, "source"), pathIn(context, "destination")];
  const from = options.flag("follow_symlinks") ? await realpath(source) : source;
  const { overwrite, dryRun, old } = await checkTransfer(options, from, destination);
  const totals = { files: 0, bytes: 0 };
  // A pass of its own, so that a clash deep in a merge is found before anything is changed.
  for await (const { path, name, stats } of treeOf(from, signal)) {
    if (typeOf(stats) === "other") throw wrongType(path, "other", "file");
    const to = join(destination, name);
    if (old) checkReplaceable(stats, to, await lookUp(to));
    if (!stats.isDirectory()) totals.files++;
    if (stats.isFile()) totals.bytes += stats.size;
  }
  await prepareParent(destination, { create: options.flag("create_dirs") ?? false, dryRun });
  if (!dryRun) await copyTree(from, destination, { overwrite, signal });
  printReport(context, { operation: "copy", source, destination, ...totals, dryRun });
  return {};
};

export const moveFile: Executor = async (context) => {
  const options = Options.of(context);
  const [source, destination] = [doomedPathIn(context, "source"), doomedPathIn(context, "destination")];
  const { overwrite, dryRun, old } = await checkTransfer(options, source, destination);
  await prepareParent(destination, { create: options.flag("create_dirs") ?? false, dryRun });
  const move = old?.isDirectory() ? replaceFolder : moveTree;
  if (!dryRun) await move(source, destination, { overwrite, signal: context.signal });
  printReport(context, { operation: "move", source, destination, dryRun });
  return {};
};

/** The old folder is only set aside until the new one is there. */
async function replaceFolder(source: string, destination: string, how: Copying): Promise<void> {
  const aside = draftIn(dirname(destination));
  await rename(destination, aside);
  try {
    await moveTree(source, destination, how);
  } finally {
    await ((await lookUp(destination)) ? removeTree(aside) : rename(aside, destination));
  }
}

async function checkTransfer(
  options: Options,
  source: string,
  destination: string,
): Promise<{ overwrite: boolean; dryRun: boolean; old: Stats | undefined }> {
  const stats = await lstat(source);
  if (stats.isDirectory()) requireRecursive(options, source);
  const [from, to] = [await locate(source), await locate(destination)];
  const old = await lookUp(destination);
  // A link put in place of its own target would leave nothing but a circle.
  if ((old && isSameEntry(old, stats)) || (await resolveLinks(source).catch(() => from)) === to)
    throw new UserError(`${source} and ${destination} are the same. Choose another destination.`);
  checkReplaceable(stats, destination, old);
  if (isWithin(to, from) || isWithin(from, to))
    throw new UserError(
      `One of ${source} and ${destination} is inside the other. Choose a destination elsewhere.`,
    );
  const overwrite = options.flag("overwrite") ?? false;
  if (old && !overwrite) throw alreadyExists(destination);
  return { overwrite, dryRun: options.flag("dry_run") ?? false, old };
}

/** Only a folder takes a folder's place, and only a file or link that of a file or link. */
function checkReplaceable(stats: Stats, path: string, old: Stats | undefined): void {
  if (!old) return;
  if (old.isDirectory() && !stats.isDirectory())
    throw new UserError(
      `${path} is a folder, which a file cannot replace. To put the file in it, add the file's name.`,
    );
  if (typeOf(old) === "other" || (stats.isDirectory() && !old.isDirectory()))
    throw wrongType(path, typeOf(old), typeOf(stats));
}
