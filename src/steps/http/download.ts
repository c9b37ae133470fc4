import { createWriteStream } from "node:fs";
import { mkdir, realpath, stat } from "node:fs/promises";
import { dirname } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { UserError } from "../../base/user-error.ts";
import { place } from "../file/place.ts";

/** Replaces the file only once the whole body has come. */
export async function download(body: Readable, path: string): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const existing = await stat(target).catch(() => undefined);
  try {
    // A device or a pipe is written to, never replaced.
    if (existing && !existing.isFile()) return await pipeline(body, createWriteStream(target));
    await mkdir(dirname(target), { recursive: true });
    await place(target, true, (draft) => pipeline(body, createWriteStream(draft, { mode: existing?.mode })));
  } catch (error) {
    if (!isFileError(error)) throw error;
    throw new UserError(
      `The response could not be written to ${path} (${error.code}). Check the path and the disk's free space.`,
    );
  }
}

function isFileError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && ("path" in error || ("syscall" in error && error.syscall === "write"));
}
