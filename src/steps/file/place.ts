import { randomBytes } from "node:crypto";
import { link, lstat, mkdir, readdir, rename, rmdir, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { errorCode, UserError } from "../../base/user-error.ts";
import { alreadyExists, checkFolder, FOLDER_MODE, lookUp } from "./disk.ts";

export const DRAFT_PREFIX = ".dagwright-draft-";

export function draftIn(folder: string): string {
  return join(folder, DRAFT_PREFIX + randomBytes(8).toString("hex"));
}

/** Lends a free name in the folder, and removes whatever is still there afterwards. */
export async function withDraft<T>(folder: string, work: (draft: string) => Promise<T>): Promise<T> {
  const draft = draftIn(folder);
  try {
    return await work(draft);
  } finally {
    if (await lookUp(draft)) await removeTree(draft);
  }
}

/** Has `make` build an entry beside `path`, then gives it that name. Nobody sees it half made. */
export function place(
  path: string,
  overwrite: boolean,
  make: (draft: string) => Promise<unknown>,
): Promise<void> {
  return withDraft(dirname(path), async (draft) => {
    await make(draft);
    await renameTo(draft, path, overwrite);
  });
}

export async function renameTo(from: string, to: string, overwrite: boolean): Promise<void> {
  if (overwrite) return rename(from, to);
  // Unlike a rename, a hard link fails if the name is taken, so of two writers only one wins.
  if (
    (await lstat(from)).isFile() &&
    (await link(from, to).then(
      () => true,
      () => false,
    ))
  ) {
    return unlink(from).catch(async (error: unknown) => {
      await unlink(to);
      throw error;
    });
  }
  if (await lookUp(to)) throw alreadyExists(to);
  await rename(from, to);
}

export async function prepareParent(path: string, how: { create: boolean; dryRun: boolean }): Promise<void> {
  const parent = dirname(path);
  if ((await checkFolder(parent)) === parent) return;
  if (!how.create)
    throw new UserError(`The folder ${parent} does not exist. Set "create_dirs: true" to create it.`);
  if (!how.dryRun) await mkdir(parent, { recursive: true, mode: FOLDER_MODE });
}

/** Never follows a link. Unlike `fs.rm` it can be stopped. Names are bytes, as not all of them are UTF-8. */
export async function removeTree(path: string | Buffer, signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted();
  try {
    if (!(await lstat(path)).isDirectory()) return await unlink(path);
    for (const name of await readdir(path, "buffer"))
      await removeTree(Buffer.concat([Buffer.from(path), Buffer.from("/"), name]), signal);
    await rmdir(path);
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
  }
}
