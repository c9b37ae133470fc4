import { constants, type Stats } from "node:fs";
import { type FileHandle, lstat, open, realpath, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { errorCode, UserError } from "../../base/user-error.ts";
import { formatMode } from "./mode.ts";

export type EntryType = "file" | "directory" | "symlink" | "other";

export const FOLDER_MODE = 0o750;

const NOUNS: Record<EntryType, string> = {
  file: "a file",
  directory: "a folder",
  symlink: "a link",
  other: "a device, pipe or socket",
};

export function typeOf(stats: Stats): EntryType {
  if (stats.isFile()) return "file";
  if (stats.isDirectory()) return "directory";
  return stats.isSymbolicLink() ? "symlink" : "other";
}

export function wrongType(path: string, found: EntryType, wanted: EntryType): UserError {
  return new UserError(
    `${path} is ${NOUNS[found]}, where ${NOUNS[wanted]} is needed. Move it away, or change the path.`,
  );
}

export function alreadyExists(path: string): UserError {
  return new UserError(`${path} already exists. Set "overwrite: true" to replace it.`);
}

/** Undefined when nothing is there. */
export async function lookUp(path: string, followLink = false): Promise<Stats | undefined> {
  try {
    return await (followLink ? stat : lstat)(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT" || errorCode(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

/** The path itself if it exists, or else the nearest one above it that does. */
async function nearestExisting(path: string): Promise<string> {
  return (await lookUp(path, true)) ? path : nearestExisting(dirname(path));
}

/** Throws unless the path is a folder or could be made one. Gives the nearest folder that exists. */
export async function checkFolder(path: string): Promise<string> {
  const existing = await nearestExisting(path);
  const type = typeOf(await stat(existing));
  if (type !== "directory") throw wrongType(existing, type, "directory");
  return existing;
}

/** Follows every link in a path whose end need not exist. */
export async function resolveLinks(path: string): Promise<string> {
  const existing = await nearestExisting(path);
  return join(await realpath(existing), path.slice(existing.length));
}

/** Where an entry really is. A link at the end of the path is not followed. */
export async function locate(path: string): Promise<string> {
  return join(await resolveLinks(dirname(path)), basename(path));
}

export function isSameEntry(one: Stats, other: Stats): boolean {
  return one.dev === other.dev && one.ino === other.ino;
}

/** Opens regular files only: a pipe with no writer would hold the step beyond any stop. */
export async function openFile(path: string): Promise<FileHandle> {
  const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const type = typeOf(await handle.stat());
  if (type === "file") return handle;
  await handle.close();
  throw wrongType(path, type, "file");
}

/** Opens the file when the first chunk is asked for, and closes it however the reading ends. */
export async function* chunksOf(path: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  const handle = await openFile(path);
  try {
    for await (const chunk of handle.createReadStream({ autoClose: false })) {
      signal.throwIfAborted();
      yield chunk as Buffer;
    }
  } finally {
    await handle.close();
  }
}

export function details(stats: Stats): { type: EntryType; size: number; mode: string; modTime: Date } {
  return { type: typeOf(stats), size: stats.size, mode: formatMode(stats.mode), modTime: stats.mtime };
}
