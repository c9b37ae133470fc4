import type { FileEntry, SFTPWrapper, Stats } from "ssh2";
import { errorCode } from "../../../base/user-error.ts";
import { type Entry, type FileSystem, type OpenFile, toEntry } from "./file-system.ts";

type Request<Result> = (done: (error?: Error | null, result?: Result) => void) => void;

const NO_SUCH_FILE = "2";
const UNSUPPORTED = "8";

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

  stat(path: string): Promise<Entry | undefined> {
    return this.#ask<Stats>((done) => this.#sftp.stat(path, done)).then(toEntry, ignoring(NO_SUCH_FILE));
  }

  lstat(path: string): Promise<Entry | undefined> {
    return this.#ask<Stats>((done) => this.#sftp.lstat(path, done)).then(toEntry, ignoring(NO_SUCH_FILE));
  }

  async list(folder: string): Promise<string[]> {
    const entries = await this.#ask<FileEntry[]>((done) => this.#sftp.readdir(folder, done));
    return entries.map(({ filename }) => filename);
  }

  mkdir(path: string, mode: number): Promise<void> {
    return this.#ask((done) => this.#sftp.mkdir(path, { mode }, done));
  }

  async open(path: string): Promise<OpenFile> {
    return this.#file(await this.#ask<Buffer>((done) => this.#sftp.open(path, "r", done)));
  }

  async create(path: string): Promise<OpenFile> {
    return this.#file(await this.#ask<Buffer>((done) => this.#sftp.open(path, "wx", 0o600, done)));
  }

  readlink(path: string): Promise<string> {
    return this.#ask((done) => this.#sftp.readlink(path, done));
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#ask((done) => this.#sftp.symlink(target, path, done));
  }

  async rename(from: string, to: string): Promise<void> {
    try {
      return await this.#ask((done) => this.#sftp.ext_openssh_rename(from, to, done));
    } catch (error) {
      // ssh2's own error, for a server without that extension, has no code.
      if ((errorCode(error) ?? UNSUPPORTED) !== UNSUPPORTED) throw error;
    }
    // Plain SFTP cannot rename over a file. The old one is kept until the new one is in place.
    const move = (source: string, target: string): Promise<void> =>
      this.#ask((done) => this.#sftp.rename(source, target, done));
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
    return this.#ask((done) => this.#sftp.unlink(path, done));
  }

  #file(handle: Buffer): OpenFile {
    const sftp = this.#sftp;
    return {
      read: (buffer, position) =>
        this.#ask((done) => sftp.read(handle, buffer, 0, buffer.length, position, done)),
      write: (buffer, position) =>
        this.#ask((done) => sftp.write(handle, buffer, 0, buffer.length, position, done)),
      // A server in front of an object store has no modes.
      chmod: (mode) =>
        this.#ask<void>((done) => sftp.fchmod(handle, mode, done)).catch(ignoring(UNSUPPORTED)),
      close: () => this.#ask((done) => sftp.close(handle, done)),
    };
  }

  #ask<Result>(request: Request<Result>): Promise<Result> {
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
