// A step's stdout and stderr: written to its logs, captured for its outputs, and read back for messages.

import { appendFileSync, closeSync, fstatSync, openSync, readSync } from "node:fs";
import { errorMessage, UserError } from "../base/user-error.ts";
import type { ByteSink, Secrets } from "../values/secrets.ts";
import type { OutputSink } from "./executor.ts";
import { shortage } from "./process/spawn.ts";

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

/** Keeps a stream in memory up to a limit. */
export class Capture implements OutputSink {
  readonly #limit: number;
  #chunks: Buffer[] = [];
  #size = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get overflowed(): boolean {
    return this.#size > this.#limit;
  }

  write(chunk: Buffer | string): void {
    const bytes = typeof chunk === "string" ? Buffer.from(chunk) : chunk;
    this.#size += bytes.length;
    if (this.overflowed) this.#chunks = [];
    else this.#chunks.push(bytes);
  }

  text(): string {
    return Buffer.concat(this.#chunks).toString();
  }
}

/** The end of a log, trimmed, with an ellipsis where it was cut. Empty if the file is gone. */
export function readTail(path: string, bytes: number): string {
  let fd: number | undefined;
  try {
    fd = openSync(path, "r");
    const start = Math.max(0, fstatSync(fd).size - bytes);
    const buffer = Buffer.alloc(bytes);
    return tailText(buffer.subarray(0, readSync(fd, buffer, 0, bytes, start)), start > 0);
  } catch {
    return "";
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function tailText(bytes: Buffer, isCut: boolean): string {
  const text = bytes.toString("utf8");
  return isCut ? `…${text.replace(/^\ufffd+/, "").trimEnd()}` : text.trim();
}
