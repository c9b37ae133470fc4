import { link, mkdir, symlink, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { oneLine } from "../../base/display-text.ts";
import { moveTree } from "../file/copy-tree.ts";
import { alreadyExists, linkStaysInside, lookUp, typeOf, wrongType } from "../file/disk.ts";
import { type ArchiveEntry, drainContent, EntryError, normalizeName } from "./entry.ts";

const MAX_PART_BYTES = 255;
const MAX_PATH_BYTES = 4095;
const REMEDY = 'Leave it out with "exclude", or do not trust this archive.';

interface Leaf {
  /** Its name in the archive. */
  readonly name: string;
  readonly isSymlink: boolean;
  /** Where it waits. */
  readonly staged: string;
}

/**
 * Gathers entries under numbers in a staging folder, and gives them their names only when all have been read and
 * checked. So a bad archive changes nothing, and no path that an archive chose is ever opened for writing.
 */
export class Extraction {
  bytes = 0;
  readonly #destination: string;
  /** Absent in a dry run. */
  readonly #staging: string | undefined;
  readonly #overwrite: boolean;
  /** By path in the destination. A folder comes after its parent. */
  readonly #folders = new Map<string, ArchiveEntry | undefined>();
  readonly #leaves = new Map<string, Leaf>();
  /** The regular files, by their names in the archive. */
  readonly #linkable = new Map<string, string>();
  #count = 0;

  constructor(destination: string, staging: string | undefined, overwrite: boolean) {
    this.#destination = destination;
    this.#staging = staging;
    this.#overwrite = overwrite;
  }

  get files(): number {
    return this.#leaves.size;
  }

  async add(entry: ArchiveEntry, path: string): Promise<void> {
    checkName(entry.name);
    if (entry.type === "other")
      throw new EntryError(
        entry.name,
        'is a device, pipe or sparse file, which is not unpacked. Leave it out with "exclude".',
      );
    if (entry.type === "symlink") checkLink(entry.name, path, entry.target);
    const folders = await this.#newFolders(entry, entry.type === "directory" ? path : dirname(path));
    if (entry.type !== "directory") {
      await this.#checkFree(entry, path);
      const staged = await this.#stage(entry);
      this.#leaves.set(path, {
        name: normalizeName(entry.name),
        isSymlink: entry.type === "symlink",
        staged,
      });
    }
    for (const folder of folders) this.#folders.set(folder, undefined);
    if (entry.type === "directory") this.#folders.set(path, entry);
  }

  /** Not cut short by a stop, which would leave half an archive. */
  async commit(): Promise<void> {
    await mkdir(this.#destination, { recursive: true });
    const dated: [string, Date | undefined][] = [];
    for (const [name, entry] of this.#folders) {
      const path = join(this.#destination, name);
      const made = await mkdir(path, { recursive: true, mode: ((entry?.mode ?? 0o777) & 0o777) | 0o700 });
      if (made) dated.push([path, entry?.modTime]);
    }
    // Links come after the folders, so none can stand in for a folder whose name differs only in case.
    const how = { overwrite: this.#overwrite, signal: new AbortController().signal };
    for (const [path, { staged }] of this.#leaves) await moveTree(staged, join(this.#destination, path), how);
    for (const [path, time] of dated) await setTime(path, time);
  }

  /** The folders down to `path` that are not yet known. None may be a link, in the archive or on the disk. */
  async #newFolders(entry: ArchiveEntry, path: string): Promise<string[]> {
    const folders: string[] = [];
    for (let folder = path; folder !== "." && !this.#folders.has(folder); folder = dirname(folder))
      folders.push(folder);
    for (const folder of folders.reverse()) {
      const leaf = this.#leaves.get(folder);
      if (leaf) {
        const fault = `needs a folder where the archive has a ${leaf.isSymlink ? "link" : "file"}.`;
        throw new EntryError(entry.name, `${fault} Leave one of them out with "exclude".`);
      }
      const onDisk = join(this.#destination, folder);
      const old = await lookUp(onDisk);
      if (old && !old.isDirectory()) throw wrongType(onDisk, typeOf(old), "directory");
    }
    return folders;
  }

  async #checkFree({ name }: ArchiveEntry, path: string): Promise<void> {
    // A name that comes twice is an update, as `tar -r` appends them. Two names on one path would lose a file.
    const rival = this.#leaves.get(path)?.name ?? normalizeName(name);
    if (this.#folders.has(path) || (rival !== normalizeName(name) && !this.#overwrite))
      throw new EntryError(
        name,
        'would take the place of another entry. Leave one of them out with "exclude".',
      );
    const onDisk = join(this.#destination, path);
    const old = await lookUp(onDisk);
    if (old && !old.isFile() && !old.isSymbolicLink()) throw wrongType(onDisk, typeOf(old), "file");
    if (old && !this.#overwrite) throw alreadyExists(onDisk);
  }

  async #stage(entry: ArchiveEntry): Promise<string> {
    const { name, type, target = "" } = entry;
    const staged = join(this.#staging ?? "", String(this.#count++));
    if (type === "symlink") {
      if (this.#staging) await symlink(target, staged);
      return staged;
    }
    if (type === "hardlink") {
      const original = target.startsWith("/") ? undefined : this.#linkable.get(normalizeName(target));
      if (original === undefined)
        throw new EntryError(
          name,
          'is a hard link to something other than a file unpacked before it. Take that file too, or leave the link out with "exclude".',
        );
      if (this.#staging) await link(original, staged);
    } else this.bytes += await (this.#staging ? save(entry, staged) : drainContent(entry.content()));
    this.#linkable.set(normalizeName(name), staged);
    return staged;
  }
}

async function save(entry: ArchiveEntry, path: string): Promise<number> {
  let size = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of entry.content()) {
      size += chunk.length;
      yield chunk;
    }
  }
  await writeFile(path, counted(), { flag: "wx", mode: (entry.mode ?? 0o666) & 0o777 });
  await setTime(path, entry.modTime);
  return size;
}

async function setTime(path: string, time: Date | undefined): Promise<void> {
  if (time && Number.isFinite(time.getTime())) await utimes(path, time, time);
}

function checkName(name: string): void {
  if (name.startsWith("/") || name.split("/").includes(".."))
    throw new EntryError(name, `would leave the destination. ${REMEDY}`);
  if (!isPossible(name) || name.split("/").some((part) => Buffer.byteLength(part) > MAX_PART_BYTES))
    throw new EntryError(name, `has a name that is too long or holds a NUL. ${REMEDY}`);
}

function checkLink(name: string, path: string, target = ""): void {
  if (target === "" || !isPossible(target) || !linkStaysInside(target, path.split("/").length - 1))
    throw new EntryError(
      name,
      `is a link to "${oneLine(target, 200)}", which could lead out of the destination. ${REMEDY}`,
    );
}

function isPossible(path: string): boolean {
  return !path.includes("\0") && Buffer.byteLength(path) <= MAX_PATH_BYTES;
}
