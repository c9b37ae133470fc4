import { randomUUID } from "node:crypto";
import { posix } from "node:path";
import type { SFTPWrapper } from "ssh2";
import { mapLimited } from "../../base/async.ts";
import { oneLine } from "../../base/display-text.ts";
import { jsonToText } from "../../base/json.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { Execution, Executor, StepContext } from "../../runtime/executor.ts";
import { expandRemotePath, withoutLocalPaths } from "../../values/ssh.ts";
import { linkStaysInside } from "../file/disk.ts";
import { Options } from "../options.ts";
import { openChannel, PATIENCE_MS, withConnection } from "./connection.ts";
import { type FileInfo, type FileSystem, LOCAL_FILES, type OpenFile, RemoteFiles } from "./file-systems.ts";
import { readTarget } from "./target.ts";

const FILES_IN_FLIGHT = 8;

const CHUNK_BYTES = 32 * 1024;
/** Requests overlap, or each chunk would wait for a round trip. */
const CHUNKS_IN_FLIGHT = 64;

interface Ends {
  readonly from: FileSystem;
  readonly to: FileSystem;
  /** The source is not trusted: nothing is written through a link, and no link may lead out of the destination. */
  readonly confined: boolean;
  readonly signal: AbortSignal;
}

export const sftpUpload: Executor = (context) =>
  transfer("upload", localPath(context, "source"), remotePath(context, "destination"), context);

export const sftpDownload: Executor = (context) =>
  transfer("download", remotePath(context, "source"), localPath(context, "destination"), context);

function transfer(
  direction: "upload" | "download",
  source: string,
  destination: string,
  context: StepContext,
): Promise<Execution> {
  const { signal } = context;
  return withConnection(readTarget(context, context.step.options), signal, async (connection) => {
    const sftp = await openChannel<SFTPWrapper>(connection, "SFTP", signal, (opened) =>
      connection.client.sftp(opened),
    );
    const remote = new RemoteFiles(sftp, connection.name);
    const [from, to] = direction === "upload" ? [LOCAL_FILES, remote] : [remote, LOCAL_FILES];
    const copy = new Copy({ from, to, confined: direction === "download", signal });
    // A stopped copy still needs the host, to remove its temporary files.
    const hurry = (): void => void setTimeout(() => remote.giveUp(), PATIENCE_MS).unref();
    signal.addEventListener("abort", hurry);
    const path = await copy
      .run(source, destination)
      .finally(() => signal.removeEventListener("abort", hurry));

    const { files, bytes, skipped } = copy;
    for (const reason of skipped) context.stderr.write(`Not copied: ${reason}.\n`);
    if (skipped.length > 0)
      await context.warn(
        `${context.step.name} left out ${skipped.length} of the entries in ${source}: see its stderr.`,
      );
    context.stdout.write(
      `${JSON.stringify({ source, destination: path, files, bytes, skipped: skipped.length })}\n`,
    );
    return {};
  });
}

/** Keeps a final `/`, which says that the path is a folder. */
function localPath(context: StepContext, key: string): string {
  const options = Options.of(context);
  const path = options.path(key) ?? "";
  return options.text(key)?.endsWith("/") && !path.endsWith("/") ? `${path}/` : path;
}

function remotePath({ step, scope, allowedHostVariable }: StepContext, key: string): string {
  const written = jsonToText(step.options[key] ?? "");
  const path = expandRemotePath(written, withoutLocalPaths(scope, allowedHostVariable("HOME")));
  if (path !== "") return path;
  throw new UserError(`with.${key} is empty. Give a path, or check what ${written || "it"} holds.`);
}

/** One recursive copy. Each file is written under a temporary name, and renamed once it is whole. */
class Copy {
  files = 0;
  bytes = 0;
  /** What was left out, and why. */
  readonly skipped: string[] = [];
  readonly #ends: Ends;

  constructor(ends: Ends) {
    this.#ends = ends;
  }

  /** Gives the path of the copy. */
  run(source: string, destination: string): Promise<string> {
    const { from, to } = this.#ends;
    return this.#explaining(source, destination, async () => {
      const entry = await from.stat(source);
      if (!entry)
        throw new UserError(`${from.describe(source)} does not exist. Check source; it takes no wildcards.`);
      if (entry.kind === "other")
        throw new UserError(`${from.describe(source)} is neither a file nor a folder. Check source.`);
      if (entry.kind === "folder") {
        await this.#makeFolders(destination, entry.mode | 0o700);
        await this.#contents(source, destination, 0);
        return destination;
      }
      const goesInside = destination.endsWith("/") || (await to.stat(destination))?.kind === "folder";
      const target = goesInside ? inside(destination, posix.basename(source)) : destination;
      await this.#makeFolders(posix.dirname(target), 0o777);
      await this.#file(source, target, entry);
      return target;
    });
  }

  async #contents(source: string, destination: string, depth: number): Promise<void> {
    const { from, signal } = this.#ends;
    signal.throwIfAborted();
    const names = await from.list(source);
    const unsafe = names.find((name) => /^\.{0,2}$|[/\0]/.test(name));
    if (unsafe !== undefined) {
      throw new UserError(
        `${from.describe(source)} lists ${JSON.stringify(unsafe)}, which is not a file name and could lead out of ` +
          "the destination. Do not trust that server.",
      );
    }
    const folders: [name: string, entry: FileInfo][] = [];
    await mapLimited(names, FILES_IN_FLIGHT, async (name) => {
      signal.throwIfAborted();
      const [path, target] = [inside(source, name), inside(destination, name)];
      await this.#explaining(path, target, async () => {
        const entry = await from.lstat(path);
        if (!entry)
          throw new UserError(
            `${from.describe(path)} has gone, or its name is not UTF-8. Retry, or rename it.`,
          );
        if (entry.kind === "folder") folders.push([name, entry]);
        else if (entry.kind === "file") await this.#file(path, target, entry);
        else if (entry.kind === "link") await this.#link(path, target, depth);
        else this.skipped.push(`${path} is neither a file, a folder nor a link`);
      });
    });
    // Folders come last and one at a time, so that no link can take a folder's place once it has been checked.
    for (const [name, { mode }] of folders) {
      const [path, target] = [inside(source, name), inside(destination, name)];
      await this.#explaining(path, target, async () => {
        await this.#refuseLink(target);
        await this.#makeFolders(target, mode | 0o700);
        await this.#contents(path, target, depth + 1);
      });
    }
  }

  async #file(source: string, target: string, { size, mode }: FileInfo): Promise<void> {
    const { from, to, signal } = this.#ends;
    const reader = await from.open(source);
    try {
      await this.#writeAtomically(target, async (temporary) => {
        const writer = await to.create(temporary);
        try {
          const copied = await copyBytes(reader, writer, size, signal);
          this.bytes += copied;
          await writer.chmod(mode);
        } finally {
          await writer.close();
        }
      });
    } finally {
      await reader.close();
    }
    this.files++;
  }

  async #link(source: string, target: string, depth: number): Promise<void> {
    const { from, to, confined } = this.#ends;
    const text = await from.readlink(source);
    if (confined && !linkStaysInside(text, depth))
      this.skipped.push(`${source} is a link that leads out of the folder`);
    else await this.#writeAtomically(target, (temporary) => to.symlink(text, temporary));
  }

  async #writeAtomically(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
    const { to } = this.#ends;
    if ((await to.lstat(target))?.kind === "folder")
      throw new UserError(
        `${to.describe(target)} is a folder, so a file cannot take its place. Move it away.`,
      );
    const temporary = inside(posix.dirname(target), `.dagwright-${randomUUID()}.part`);
    try {
      await write(temporary);
      await to.rename(temporary, target);
    } catch (error) {
      await to.remove(temporary).catch(() => {});
      throw error;
    }
  }

  async #refuseLink(path: string): Promise<void> {
    const { to, confined } = this.#ends;
    if (confined && (await to.lstat(path))?.kind === "link")
      throw new UserError(
        `${path} is a link, which a download does not follow. Remove it, or choose another destination.`,
      );
  }

  async #makeFolders(path: string, mode: number): Promise<void> {
    const { to } = this.#ends;
    const found = await to.stat(path);
    if (found?.kind === "folder") return;
    if (found)
      throw new UserError(
        `${to.describe(path)} is not a folder. Move it away, or choose another destination.`,
      );
    if (posix.dirname(path) !== path) await this.#makeFolders(posix.dirname(path), 0o777);
    try {
      await to.mkdir(path, mode);
    } catch (error) {
      // A parallel step may have made it meanwhile.
      if ((await to.stat(path))?.kind !== "folder") throw error;
    }
  }

  async #explaining<Result>(source: string, target: string, work: () => Promise<Result>): Promise<Result> {
    const { from, to } = this.#ends;
    try {
      return await work();
    } catch (error) {
      if (error instanceof UserError) throw error;
      throw new UserError(
        `Could not copy ${from.describe(source)} to ${to.describe(target)}: ${oneLine(errorMessage(error), 300)}. ` +
          "Check the permissions and free space at both ends.",
      );
    }
  }
}

/** Unlike `join`, leaves `..` for the file system to resolve. */
function inside(folder: string, name: string): string {
  return folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

/** Copies `size` bytes, so that a growing file gets no holes. A size of 0 may be untrue, as in /proc. */
async function copyBytes(from: OpenFile, to: OpenFile, size: number, signal: AbortSignal): Promise<number> {
  const end = size || Number.POSITIVE_INFINITY;
  const laneCount = Math.min(CHUNKS_IN_FLIGHT, Math.ceil(size / CHUNK_BYTES) || 1);
  let next = 0;
  let copied = 0;
  await mapLimited(Array.from({ length: laneCount }), laneCount, async () => {
    while (next < end) {
      signal.throwIfAborted();
      const position = next;
      next += CHUNK_BYTES;
      const chunk = await readChunk(from, position, Math.min(CHUNK_BYTES, end - position));
      if (chunk.length > 0) await to.write(chunk, position);
      copied += chunk.length;
      if (chunk.length < CHUNK_BYTES) return;
    }
  });
  return copied;
}

/** Shorter than `length` only at the end of the file. */
async function readChunk(file: OpenFile, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = await file.read(buffer.subarray(filled), position + filled);
    if (count === 0) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}
