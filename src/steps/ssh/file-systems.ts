// The two ends of an SFTP copy, behind one interface.

import * as fs from "node:fs/promises";
import type { FileEntry, SFTPWrapper, Stats } from "ssh2";
import { errorCode } from "../../base/user-error.ts";

const NO_SUCH_FILE = "2";
const UNSUPPORTED = "8";

export interface FileInfo {
  readonly kind: "file" | "folder" | "link" | "other";
  readonly size: number;
  /** The permission bits, without set-user-id and its like. */
  readonly mode: number;
}

export interface OpenFile {
  /** Gives the number of bytes read, which is 0 at the end. */
  read(buffer: Buffer, position: number): Promise<number>;
  write(buffer: Buffer, position: number): Promise<void>;
  chmod(mode: number): Promise<void>;
  close(): Promise<void>;
}

/** What a copy needs of either end. */
export interface FileSystem {
  /** How messages refer to a path. */
  describe(path: string): string;
  /** These two give undefined where nothing is there. */
  stat(path: string): Promise<FileInfo | undefined>;
  lstat(path: string): Promise<FileInfo | undefined>;
  list(folder: string): Promise<string[]>;
  mkdir(path: string, mode: number): Promise<void>;
  open(path: string): Promise<OpenFile>;
  /** A new, private file. */
  create(path: string): Promise<OpenFile>;
  readlink(path: string): Promise<string>;
  symlink(target: string, path: string): Promise<void>;
  /** Replaces what is at `to`. */
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
}

interface StatsLike extends Record<"isFile" | "isDirectory" | "isSymbolicLink", () => boolean> {
  readonly size: number;
  readonly mode: number;
}

type Request<Result> = (done: (error?: Error | null, result?: Result) => void) => void;

function toEntry(stats: StatsLike): FileInfo {
  const kind = stats.isFile()
    ? "file"
    : stats.isDirectory()
      ? "folder"
      : stats.isSymbolicLink()
        ? "link"
        : "other";
  return { kind, size: stats.size, mode: stats.mode & 0o777 };
}

export const LOCAL_FILES: FileSystem = {
  describe: (path) => path,
  stat: (path) => fs.stat(path).then(toEntry, absent),
  lstat: (path) => fs.lstat(path).then(toEntry, absent),
  list: (folder) => fs.readdir(folder),
  mkdir: (path, mode) => fs.mkdir(path, mode).then(() => {}),
  open: (path) => fs.open(path, "r").then(toOpenFile),
  create: (path) => fs.open(path, "wx", 0o600).then(toOpenFile),
  readlink: (path) => fs.readlink(path),
  symlink: fs.symlink,
  rename: fs.rename,
  remove: fs.unlink,
};

function absent(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
  return undefined;
}

function toOpenFile(handle: fs.FileHandle): OpenFile {
  return {
    read: async (buffer, position) => (await handle.read(buffer, 0, buffer.length, position)).bytesRead,
    async write(buffer, position) {
      for (let done = 0; done < buffer.length; )
        done += (await handle.write(buffer, done, buffer.length - done, position + done)).bytesWritten;
    },
    chmod: (mode) => handle.chmod(mode),
    close: () => handle.close(),
  };
}

export class RemoteFiles implements FileSystem {
  readonly #sftp: SFTPWrapper;
  readonly #host: string;
  readonly #waiting = new Set<(error: Error) => void>();
  #lost: Error | undefined;

  constructor(sftp: SFTPWrapper, host: string) {
    this.#sftp = sftp;
    this.#host = host;
    for (const event of ["end", "close", "error"]) sftp.on(event, () => this.giveUp());
  }

  /** Fails every request from now on, which ssh2 would leave unanswered. */
  giveUp(): void {
    this.#lost = new Error("the connection was lost");
    for (const reject of this.#waiting) reject(this.#lost);
  }

  describe(path: string): string {
    return `${path} on ${this.#host}`;
  }

  stat(path: string): Promise<FileInfo | undefined> {
    return this.#request<Stats>((done) => this.#sftp.stat(path, done)).then(toEntry, ignoring(NO_SUCH_FILE));
  }

  lstat(path: string): Promise<FileInfo | undefined> {
    return this.#request<Stats>((done) => this.#sftp.lstat(path, done)).then(toEntry, ignoring(NO_SUCH_FILE));
  }

  async list(folder: string): Promise<string[]> {
    const entries = await this.#request<FileEntry[]>((done) => this.#sftp.readdir(folder, done));
    return entries.map(({ filename }) => filename);
  }

  mkdir(path: string, mode: number): Promise<void> {
    return this.#request((done) => this.#sftp.mkdir(path, { mode }, done));
  }

  async open(path: string): Promise<OpenFile> {
    return this.#file(await this.#request<Buffer>((done) => this.#sftp.open(path, "r", done)));
  }

  async create(path: string): Promise<OpenFile> {
    return this.#file(await this.#request<Buffer>((done) => this.#sftp.open(path, "wx", 0o600, done)));
  }

  readlink(path: string): Promise<string> {
    return this.#request((done) => this.#sftp.readlink(path, done));
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#request((done) => this.#sftp.symlink(target, path, done));
  }

  async rename(from: string, to: string): Promise<void> {
    try {
      return await this.#request((done) => this.#sftp.ext_openssh_rename(from, to, done));
    } catch (error) {
      // ssh2's own error, for a server without that extension, has no code.
      if ((errorCode(error) ?? UNSUPPORTED) !== UNSUPPORTED) throw error;
    }
    // Plain SFTP cannot rename over a file. The old one is kept until the new one is in place.
    const move = (source: string, target: string): Promise<void> =>
      this.#request((done) => this.#sftp.rename(source, target, done));
    if (!(await this.lstat(to))) return move(from, to);
    const aside = `${from}.old`;
    await move(to, aside);
    try {
      await move(from, to);
    } catch (error) {
      await move(aside, to);
      throw error;
    }
    await this.remove(aside);
  }

  remove(path: string): Promise<void> {
    return this.#request((done) => this.#sftp.unlink(path, done));
  }

  #file(handle: Buffer): OpenFile {
    const sftp = this.#sftp;
    return {
      read: (buffer, position) =>
        this.#request((done) => sftp.read(handle, buffer, 0, buffer.length, position, done)),
      write: (buffer, position) =>
        this.#request((done) => sftp.write(handle, buffer, 0, buffer.length, position, done)),
      // A server in front of an object store has no modes.
      chmod: (mode) =>
        this.#request<void>((done) => sftp.fchmod(handle, mode, done)).catch(ignoring(UNSUPPORTED)),
      close: () => this.#request((done) => sftp.close(handle, done)),
    };
  }

  #request<Result>(request: Request<Result>): Promise<Result> {
    if (this.#lost) return Promise.reject(this.#lost);
    return new Promise((resolve, reject) => {
      request((error, result) => {
        this.#waiting.delete(reject);
        if (error) reject(error);
        else resolve(result as Result);
      });
      this.#waiting.add(reject);
    });
  }
}

function ignoring(code: string): (error: unknown) => undefined {
  return (error) => {
    if (errorCode(error) !== code) throw error;
    return undefined;
  };
}
