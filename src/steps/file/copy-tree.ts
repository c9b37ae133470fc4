import type { Stats } from "node:fs";
import { chmod, lchown, lstat, mkdir, readlink, symlink, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { errorCode } from "../../base/user-error.ts";
import {
  chunksOf,
  lookUp,
  removeTree,
  renameTo,
  typeOf,
  type WalkEntry,
  walk,
  writeAtomically,
  wrongType,
} from "./disk.ts";

export interface CopyOptions {
  readonly overwrite: boolean;
  readonly signal: AbortSignal;
  readonly keepOwner?: boolean;
}

/** The entry itself, named "", and all that it holds. */
export async function* treeOf(path: string, signal: AbortSignal): AsyncGenerator<WalkEntry> {
  const stats = await lstat(path);
  yield { path, name: "", stats };
  if (stats.isDirectory()) yield* walk(path, { signal });
}

/** A new destination appears whole or not at all. A folder that exists is merged into, a whole file at a time. */
export async function copyTree(source: string, destination: string, how: CopyOptions): Promise<void> {
  if (!(await lookUp(destination))?.isDirectory())
    return writeAtomically(destination, how.overwrite, (draft) => copyInto(source, draft, how, false));
  return copyInto(source, destination, how, true);
}

/** A rename, or across file systems a copy after which the source is removed. */
export async function moveTree(source: string, destination: string, how: CopyOptions): Promise<void> {
  try {
    await renameTo(source, destination, how.overwrite);
  } catch (error) {
    if (errorCode(error) !== "EXDEV") throw error;
    await copyTree(source, destination, { ...how, keepOwner: true });
    await removeTree(source);
  }
}

async function copyInto(
  source: string,
  destination: string,
  how: CopyOptions,
  merging: boolean,
): Promise<void> {
  const made: { path: string; stats: Stats }[] = [];
  for await (const found of treeOf(source, how.signal)) {
    const path = join(destination, found.name);
    if (!found.stats.isDirectory()) {
      await (merging
        ? writeAtomically(path, true, (draft) => copyLeaf(found, draft, how))
        : copyLeaf(found, path, how));
    } else if (!merging || !(await lookUp(path))?.isDirectory()) {
      await mkdir(path, 0o700);
      made.push({ path, stats: found.stats });
    }
  }
  // Last and deepest first, since a folder may be read-only and filling it changes its time.
  for (const { path, stats } of made.reverse()) await copyDetails(stats, path, how);
}

async function copyLeaf({ path, stats }: WalkEntry, to: string, how: CopyOptions): Promise<void> {
  if (stats.isSymbolicLink()) await symlink(await readlink(path, "buffer"), to);
  else if (stats.isFile()) await writeFile(to, chunksOf(path, how.signal), { flag: "wx", mode: 0o600 });
  else throw wrongType(path, typeOf(stats), "file");
  await copyDetails(stats, to, how);
}

async function copyDetails(stats: Stats, to: string, { keepOwner }: CopyOptions): Promise<void> {
  const isOwnerKept =
    keepOwner &&
    (await lchown(to, stats.uid, stats.gid).then(
      () => true,
      () => false,
    ));
  if (stats.isSymbolicLink()) return;
  // A set-user-id bit under another owner would hand out that owner's rights.
  await chmod(to, stats.mode & (isOwnerKept || stats.isDirectory() ? 0o7777 : 0o777));
  await utimes(to, stats.atime, stats.mtime);
}
