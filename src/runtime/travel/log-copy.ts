import { randomUUID } from "node:crypto";
import { lstatSync } from "node:fs";
import { basename, dirname } from "node:path";
import { errorMessage } from "../../base/user-error.ts";
import { LocalFile } from "../../store/local-files.ts";
import { StoreError } from "../../store/store.ts";
import { MIB, Turns, type Upload } from "./upload.ts";

const HEAD_BYTES = 63 * MIB;
const TAIL_BYTES = MIB;

/** Keeps the store's copy of one log up with the file. Of a very long log it keeps the start and the end. */
export class LogCopy {
  readonly #path: string;
  readonly #newUpload: () => Upload;
  readonly #turns = new Turns();
  #version = randomUUID();
  /** How far the file has been dealt with, and how long the copy is. They differ once it is cut. */
  #position = 0;
  #size = 0;
  #isCut = false;
  /** Why nothing more is copied. */
  #shortfall: string | undefined;
  #hasWarned = false;

  constructor(path: string, newUpload: () => Upload) {
    this.#path = path;
    this.#newUpload = newUpload;
  }

  /** Once the step has ended, gives a warning if the copy falls short. */
  update(hasEnded: boolean): Promise<string | undefined> {
    return this.#turns.take(async () => {
      try {
        if (this.#shortfall === undefined) await this.#copy(hasEnded);
      } catch (error) {
        if (error instanceof StoreError) throw error;
        this.#shortfall = `The log ${this.#path} was not stored in full: ${errorMessage(error)}`;
      }
      if (!hasEnded || this.#hasWarned) return undefined;
      this.#hasWarned = this.#shortfall !== undefined;
      return this.#shortfall;
    });
  }

  async #copy(hasEnded: boolean): Promise<void> {
    const stats = lstatSync(this.#path, { throwIfNoEntry: false });
    const size = stats?.isFile() ? stats.size : this.#position;
    if (size === this.#position || (!hasEnded && this.#position >= HEAD_BYTES && size > this.#position))
      return;
    // The step has emptied its own log.
    if (size < this.#position) [this.#version, this.#position, this.#size] = [randomUUID(), 0, 0];
    const upload = this.#newUpload();
    const omitted = hasEnded ? size - Math.max(HEAD_BYTES, this.#position) - TAIL_BYTES : 0;
    await this.#append(upload, hasEnded && omitted <= 0 ? size : Math.min(size, HEAD_BYTES));
    if (omitted > 0) {
      await this.#add(
        upload,
        Buffer.from(`\n[${omitted} bytes were left out here: a stored log holds 64 MiB.]\n`),
      );
      [this.#position, this.#isCut] = [size - TAIL_BYTES, true];
      await this.#append(upload, size);
    }
    await this.#publish(upload);
    if (this.#isCut)
      this.#shortfall = `The log ${this.#path} is over 64 MiB, so only its start and its end were stored. Write large output to a file.`;
  }

  async #append(upload: Upload, end: number): Promise<void> {
    const file = new LocalFile(dirname(this.#path), basename(this.#path));
    for await (const bytes of file.read({ start: this.#position, end })) {
      await this.#add(upload, bytes);
      this.#position += bytes.length;
    }
  }

  async #add(upload: Upload, bytes: Buffer): Promise<void> {
    await upload.add({ type: "chunk", version: this.#version, start: this.#size, bytes });
    this.#size += bytes.length;
  }

  async #publish(upload: Upload): Promise<void> {
    const content = { version: this.#version, size: this.#size, cut: this.#isCut, modifiedAt: Date.now() };
    const file = { kind: "log", path: basename(this.#path), executable: false, ...content } as const;
    await upload.add({ type: "publish", file });
    await upload.send();
  }
}
