// Copies a step's scripts and large values into a container, and its output file back.

import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { posix } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Container } from "dockerode";
import type { ReadEntry } from "tar";
import { UserError } from "../../base/user-error.ts";
import type { Launch } from "../../values/launch.ts";
import { engineMessage, statusOf, tolerating } from "./engine.ts";

/** Not in /tmp, which may be absent, a host's folder, or a tmpfs that the engine cannot copy into. */
export const FILES_ROOT = "/.dagwright";
const BLOCK = 512;

export type ContainerFile = Launch["files"][number] & { readonly writable?: boolean };

export function newFolder(): string {
  return posix.join(FILES_ROOT, randomUUID());
}

/** The container's user is not known by number, so any user may open the files, but none may list them. */
export async function putFiles(
  container: Container,
  files: readonly ContainerFile[],
  abortSignal: AbortSignal,
): Promise<void> {
  if (files.length === 0) return;
  const { Header } = await import("tar");
  const entry = (path: string, mode: number, content?: string): Buffer => {
    const size = Buffer.byteLength(content ?? "");
    const block = Buffer.alloc(BLOCK + Math.ceil(size / BLOCK) * BLOCK);
    const type = content === undefined ? "Directory" : "File";
    new Header({
      path: posix.relative(base, path),
      mode,
      size,
      type,
      uid: 0,
      gid: 0,
      mtime: new Date(),
    }).encode(block, 0);
    block.write(content ?? "", BLOCK);
    return block;
  };
  const hasRoot = await container
    .infoArchive({ path: FILES_ROOT, abortSignal })
    .then((response: Readable) => response.resume(), tolerating(404));
  const base = hasRoot ? FILES_ROOT : "/";
  const folders = new Set(files.flatMap(({ path }) => foldersBetween(base, path)));
  const archive = Buffer.concat([
    ...[...folders].map((folder) => entry(folder, 0o711)),
    ...files.map(({ path, content, writable }) => entry(path, writable ? 0o666 : 0o755, content)),
    Buffer.alloc(2 * BLOCK),
  ]);
  await container.putArchive(archive, { path: base, abortSignal }).catch((error: unknown) => {
    if (statusOf(error) === undefined) throw error;
    throw new UserError(
      `The step's script, large values or output file could not be put in the container: ${engineMessage(error)}. Mount a volume at ${FILES_ROOT}.`,
    );
  });
}

/** Copies one plain file out, if it is there. */
export async function fetchFile(
  container: Container,
  path: string,
  destination: string,
  abortSignal: AbortSignal,
): Promise<void> {
  const archive = await container.getArchive({ path, abortSignal }).catch(tolerating(404));
  if (!archive) return;
  const { Parser } = await import("tar");
  let copied: Promise<void> | undefined;
  const parser = new Parser({
    filter: (name, entry) => name === posix.basename(path) && (entry as ReadEntry).type === "File",
    onReadEntry: (entry) => {
      copied = pipeline(entry, createWriteStream(destination, { mode: 0o600 }));
      copied.catch((error: Error) => parser.abort(error));
    },
  });
  await pipeline(archive, parser);
  await copied;
}

function foldersBetween(base: string, path: string): string[] {
  const parent = posix.dirname(path);
  return parent === base ? [] : [...foldersBetween(base, parent), parent];
}
