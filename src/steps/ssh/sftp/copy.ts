import { randomUUID } from "node:crypto";
import { posix } from "node:path";
import { mapLimited } from "../../../base/async.ts";
import { oneLine } from "../../../base/display-text.ts";
import { errorMessage, UserError } from "../../../base/user-error.ts";
import { copyBytes } from "./copy-bytes.ts";
import type { Entry, FileSystem } from "./file-system.ts";

export interface Ends {
  readonly from: FileSystem;
  readonly to: FileSystem;
  /** The source is not trusted: nothing is written through a link, and no link may lead out of the destination. */
  readonly confined: boolean;
  readonly signal: AbortSignal;
}

const FILES_IN_FLIGHT = 8;

/** One recursive copy. Each file is written under a temporary name, and renamed once it is whole. */
export class Copy {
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
    const folders: [name: string, entry: Entry][] = [];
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

  async #file(source: string, target: string, { size, mode }: Entry): Promise<void> {
    const { from, to, signal } = this.#ends;
    const reader = await from.open(source);
    try {
      await this.#land(target, async (temporary) => {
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
    if (confined && !staysInside(text, depth))
      this.skipped.push(`${source} is a link that leads out of the folder`);
    else await this.#land(target, (temporary) => to.symlink(text, temporary));
  }

  async #land(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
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

/** A `..` after a name could climb from wherever another link leads, so only leading ones are allowed. */
function staysInside(link: string, depth: number): boolean {
  const segments = link.split("/").filter((segment) => segment !== "." && segment !== "");
  const climbs = segments.lastIndexOf("..") + 1;
  return (
    !link.startsWith("/") && climbs <= depth && segments.slice(0, climbs).every((segment) => segment === "..")
  );
}
