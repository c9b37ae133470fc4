import { basename } from "node:path";
import type { FileKind, FileStore, StoredFile } from "../store/files.ts";
import type { RunFile } from "../store/local-files.ts";

/** A log or an artifact in the store, wherever its run is or was. */
export class StoredRunFile implements RunFile {
  readonly name: string;
  readonly #files: FileStore;
  readonly #runId: string;
  readonly #find: () => Promise<StoredFile | undefined>;

  constructor(files: FileStore, runId: string, kind: FileKind, path: string) {
    this.name = basename(path);
    this.#files = files;
    this.#runId = runId;
    this.#find = () => files.find(runId, kind, path);
  }

  async exists(): Promise<boolean> {
    return (await this.#find()) !== undefined;
  }

  async size(): Promise<number> {
    return (await this.#find())?.size ?? 0;
  }

  async *read({ start = 0, end = Number.POSITIVE_INFINITY } = {}): AsyncIterable<Buffer> {
    const file = start < end ? await this.#find() : undefined;
    if (file) yield* this.#files.read(this.#runId, file, start, end);
  }
}
