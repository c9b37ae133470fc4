import { appendFileSync, closeSync, openSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { ensureFolder } from "../../runtime/setup/folders.ts";
import { draftIn } from "../file/place.ts";

/** Rows go to a file beside the target, which replaces it only once all are written. */
export class OutputFile {
  readonly #target: string;
  readonly #partial: string;
  readonly #descriptor: number;

  constructor(path: string) {
    ensureFolder(dirname(path), "with.output_file");
    this.#target = path;
    const existing = this.#explained(() => statSync(path, { throwIfNoEntry: false }));
    if (existing && !existing.isFile()) {
      throw new UserError(
        `with.output_file is ${path}, which is not a regular file. Name a file, or leave it out for stdout.`,
      );
    }
    if (existing) this.#target = realpathSync(path);
    this.#partial = draftIn(dirname(this.#target));
    this.#descriptor = this.#explained(() => openSync(this.#partial, "wx", existing?.mode));
  }

  write(chunk: string): void {
    this.#explained(() => appendFileSync(this.#descriptor, chunk));
  }

  keep(): void {
    this.#explained(() => renameSync(this.#partial, this.#target));
  }

  close(): void {
    closeSync(this.#descriptor);
    rmSync(this.#partial, { force: true });
  }

  #explained<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw new UserError(
        `${this.#target} cannot be written (${errorMessage(error)}). Check with.output_file and the disk's free space.`,
      );
    }
  }
}
