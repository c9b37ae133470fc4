import { appendFileSync, closeSync, openSync } from "node:fs";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { ByteSink, Secrets } from "../../values/secrets.ts";
import type { OutputSink } from "../executor.ts";
import type { Capture } from "../process/capture.ts";
import { shortage } from "../process/shortage.ts";

/** A step's stdout or stderr: captured as it is if asked, and written masked to its files. Nothing piles up. */
export class OutputStream implements OutputSink {
  /** The first write that failed, which fails the step: its output would be lost otherwise. */
  failure: string | undefined;
  readonly capture: Capture | undefined;
  readonly #files: { readonly path: string; fd?: number }[];
  readonly #masked: ByteSink & { flush(): void };
  #closed = false;

  constructor(paths: readonly string[], secrets: Secrets, capture: Capture | undefined) {
    this.capture = capture;
    this.#files = paths.map((path) => ({ path }));
    this.#masked = secrets.maskStream({ write: (chunk) => this.#append(chunk) });
  }

  open(): void {
    for (const file of this.#files) {
      try {
        file.fd = openSync(file.path, "a");
      } catch (error) {
        throw new UserError(cannotWrite(file.path, error));
      }
    }
  }

  write(chunk: Buffer | string): void {
    if (!this.#closed) this.capture?.write(chunk);
    this.#masked.write(typeof chunk === "string" ? Buffer.from(chunk) : chunk);
  }

  /** A process left in the background may still write; its files are then opened for each chunk. */
  close(): void {
    this.#masked.flush();
    this.#closed = true;
    for (const file of this.#files) {
      if (file.fd !== undefined) closeSync(file.fd);
      file.fd = undefined;
    }
  }

  #append(chunk: Buffer): void {
    for (const { path, fd } of this.#files) {
      try {
        appendFileSync(fd ?? path, chunk);
      } catch (error) {
        this.failure ??= cannotWrite(path, error);
      }
    }
  }
}

function cannotWrite(path: string, error: unknown): string {
  const lack = shortage(error);
  if (lack) return `could not write its output to ${path}: ${lack}`;
  return `could not write its output to ${path} (${errorMessage(error)}). Check the path and the disk's free space.`;
}
