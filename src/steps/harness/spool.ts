import { randomUUID } from "node:crypto";
import { appendFileSync, closeSync, openSync, readSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { OutputSink } from "../../runtime/executor.ts";

const CHUNK_BYTES = 64 * 1024;

/** Holds output on disk until it is known to be wanted. The file has no name, since its text is not masked yet. */
export class Spool implements OutputSink {
  #fd: number | undefined;
  #failure: unknown;

  constructor() {
    const path = join(tmpdir(), `dagwright-${randomUUID()}`);
    this.#fd = openSync(path, "ax+", 0o600);
    rmSync(path);
  }

  write(chunk: Buffer | string): void {
    try {
      if (this.#fd !== undefined) appendFileSync(this.#fd, chunk);
    } catch (error) {
      this.#failure ??= error;
    }
  }

  copyTo(sink: OutputSink): void {
    if (this.#failure) {
      throw new UserError(
        `The agent's output could not be kept in ${tmpdir()} (${errorMessage(this.#failure)}). Check the disk's free space.`,
      );
    }
    for (let position = 0; this.#fd !== undefined; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(this.#fd, chunk, 0, CHUNK_BYTES, position);
      if (length === 0) return;
      sink.write(chunk.subarray(0, length));
      position += length;
    }
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
