import { randomUUID } from "node:crypto";
import { lstatSync, type Stats } from "node:fs";
import { basename, dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errorMessage } from "../../base/user-error.ts";
import type { Uploader } from "../../runtime/host.ts";
import type { RunEvent } from "../../store/events.ts";
import {
  type FileStore,
  type FileWriter,
  filesIn,
  LocalFile,
  MOST_ARTIFACTS,
  type StoredFile,
  type StoredFileChange,
} from "../../store/files.ts";
import { StoreError, survivableMessage } from "../../store/store.ts";

const MIB = 1024 * 1024;

const BATCH_BYTES = MIB;
const BATCH_CHANGES = 200;
const INTERVAL_MS = 500;

const LOG_HEAD_BYTES = 63 * MIB;
const LOG_TAIL_BYTES = MIB;

const ARTIFACT_BYTES = 256 * MIB;
const ALL_ARTIFACTS_BYTES = 1024 * MIB;
/** A file's times move in steps of about this, so a change within one step would go unseen. */
const CLOCK_TICK_MS = 10;
const MOST_WARNINGS = 5;

/** Copies one run's logs and artifacts to a store that machines share. */
export class RunUploader implements Uploader {
  /** A foreach item has those of the run that it is a part of. */
  readonly artifacts: ArtifactCopies;
  readonly #newUpload: () => UploadBatch;
  readonly #logs = new Map<string, LogCopy[]>();

  constructor(artifacts: ArtifactCopies, newUpload: () => UploadBatch) {
    this.artifacts = artifacts;
    this.#newUpload = newUpload;
  }

  follow(step: string, paths: readonly string[]): () => void {
    const copies = [...new Set(paths)].map((path) => new LogCopy(path, this.#newUpload));
    this.#logs.set(step, copies);
    let isBusy = false;
    const timer = setInterval(async () => {
      if (isBusy) return;
      isBusy = true;
      // A failure comes again when the step ends, where it is awaited.
      await Promise.allSettled(copies.map((copy) => copy.update(false)));
      isBusy = false;
    }, INTERVAL_MS);
    return () => clearInterval(timer);
  }

  async before(event: RunEvent): Promise<string[]> {
    // At a run's end, a process that a step left in the background may have written more.
    const logs = "step" in event ? (this.#logs.get(event.step) ?? []) : [...this.#logs.values()].flat();
    const warnings = await Promise.all([...logs.map((copy) => copy.update(true)), this.artifacts.update()]);
    return warnings.flatMap((texts) => texts ?? []);
  }
}

/** Keeps the store's copy of one log up with the file. Of a very long log it keeps the start and the end. */
class LogCopy {
  readonly #path: string;
  readonly #newUpload: () => UploadBatch;
  readonly #serializer = new Serializer();
  #version = randomUUID();
  /** How far the file has been dealt with, and how long the copy is. They differ once it is cut. */
  #position = 0;
  #size = 0;
  #isCut = false;
  /** Why nothing more is copied. */
  #shortfall: string | undefined;
  #hasWarned = false;

  constructor(path: string, newUpload: () => UploadBatch) {
    this.#path = path;
    this.#newUpload = newUpload;
  }

  /** Once the step has ended, gives a warning if the copy falls short. */
  update(hasEnded: boolean): Promise<string | undefined> {
    return this.#serializer.take(async () => {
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
    if (size === this.#position || (!hasEnded && this.#position >= LOG_HEAD_BYTES && size > this.#position))
      return;
    // The step has emptied its own log.
    if (size < this.#position) [this.#version, this.#position, this.#size] = [randomUUID(), 0, 0];
    const upload = this.#newUpload();
    const omitted = hasEnded ? size - Math.max(LOG_HEAD_BYTES, this.#position) - LOG_TAIL_BYTES : 0;
    await this.#append(upload, hasEnded && omitted <= 0 ? size : Math.min(size, LOG_HEAD_BYTES));
    if (omitted > 0) {
      await this.#add(
        upload,
        Buffer.from(`\n[${omitted} bytes were left out here: a stored log holds 64 MiB.]\n`),
      );
      [this.#position, this.#isCut] = [size - LOG_TAIL_BYTES, true];
      await this.#append(upload, size);
    }
    await this.#publish(upload);
    if (this.#isCut)
      this.#shortfall = `The log ${this.#path} is over 64 MiB, so only its start and its end were stored. Write large output to a file.`;
  }

  async #append(upload: UploadBatch, end: number): Promise<void> {
    const file = new LocalFile(dirname(this.#path), basename(this.#path));
    for await (const bytes of file.read({ start: this.#position, end })) {
      await this.#add(upload, bytes);
      this.#position += bytes.length;
    }
  }

  async #add(upload: UploadBatch, bytes: Buffer): Promise<void> {
    await upload.add({ type: "chunk", version: this.#version, start: this.#size, bytes });
    this.#size += bytes.length;
  }

  async #publish(upload: UploadBatch): Promise<void> {
    const content = { version: this.#version, size: this.#size, cut: this.#isCut, modifiedAt: Date.now() };
    const file = { kind: "log", path: basename(this.#path), executable: false, ...content } as const;
    await upload.add({ type: "publish", file });
    await upload.send();
  }
}

/** Keeps the store's copies of a run's artifacts up with their folder. */
export class ArtifactCopies {
  readonly #folder: string;
  readonly #newUpload: () => UploadBatch;
  readonly #serializer = new Serializer();
  /** The signature of each file that the store has, by path. */
  readonly #stored: Map<string, string>;
  readonly #reported = new Set<string>();

  constructor(folder: string, stored: Map<string, string>, newUpload: () => UploadBatch) {
    this.#folder = folder;
    this.#stored = stored;
    this.#newUpload = newUpload;
  }

  /** Gives warnings of what was left out, each once. */
  update(): Promise<string[]> {
    return this.#serializer.take(async () => {
      const warnings = (await this.#copyAll()).filter((text) => !this.#reported.has(text));
      for (const text of warnings) this.#reported.add(text);
      const more = warnings.length - MOST_WARNINGS;
      return more > 1
        ? [...warnings.slice(0, MOST_WARNINGS), `${more} more artifacts were not stored.`]
        : warnings;
    });
  }

  async #copyAll(): Promise<string[]> {
    const upload = this.#newUpload();
    const warnings: string[] = [];
    const kept = new Set<string>();
    let room = ALL_ARTIFACTS_BYTES;
    try {
      for await (const { path, stats } of filesIn(this.#folder)) {
        if (kept.size === MOST_ARTIFACTS) {
          warnings.push(
            `Only the first 10,000 artifacts in ${this.#folder} were stored. Put them in an archive.`,
          );
          break;
        }
        const obstacle = overLimit(stats.size, room) ?? (await this.#copy(upload, path, stats));
        if (obstacle === undefined) {
          kept.add(path);
          room -= stats.size;
        } else
          warnings.push(`The artifact ${path} was not stored, and is only in ${this.#folder}: ${obstacle}`);
      }
      for (const path of this.#stored.keys()) {
        if (kept.has(path)) continue;
        await upload.add({ type: "remove", kind: "artifact", path });
        this.#stored.delete(path);
      }
    } catch (error) {
      warnings.push(`Not all artifacts were stored: ${survivableMessage(error)}`);
    }
    await upload.send();
    return warnings;
  }

  /** Gives the reason if it cannot. Readers see the earlier content until all of the new is there. */
  async #copy(upload: UploadBatch, path: string, stats: Stats): Promise<string | undefined> {
    const facts = { modifiedAt: stats.mtimeMs, executable: (stats.mode & 0o100) !== 0, cut: false };
    if (this.#stored.get(path) === likenessOf({ ...facts, size: stats.size }))
      this.#stored.set(path, signatureOf(stats));
    if (this.#stored.get(path) === signatureOf(stats)) return undefined;
    if (Math.abs(Date.now() - stats.ctimeMs) < CLOCK_TICK_MS) await sleep(CLOCK_TICK_MS);
    const version = randomUUID();
    let size = 0;
    try {
      for await (const bytes of new LocalFile(this.#folder, path).read({ end: stats.size })) {
        await upload.add({ type: "chunk", version, start: size, bytes });
        size += bytes.length;
      }
    } catch (error) {
      return survivableMessage(error);
    }
    await upload.add({ type: "publish", file: { kind: "artifact", path, version, size, ...facts } });
    this.#stored.set(path, signatureOf(stats));
    return undefined;
  }
}

function overLimit(size: number, room: number): string | undefined {
  if (size > ARTIFACT_BYTES) return "it is over 256 MiB. Have the step upload it elsewhere.";
  return size > room ? "a run's artifacts hold 1 GiB in all. Have the step upload it elsewhere." : undefined;
}

/** Changes when the file does. */
export function signatureOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** For a file that an earlier process stored, whose signature is not known. */
export function likenessOf({
  size,
  modifiedAt,
  executable,
}: Pick<StoredFile, "size" | "modifiedAt" | "executable">): string {
  return `${size} ${Math.round(modifiedAt)} ${executable}`;
}

/** Sends changes in their order, in few transactions, with little held in memory. */
export class UploadBatch {
  readonly #store: FileStore;
  readonly #writer: FileWriter;
  #changes: StoredFileChange[] = [];
  #bytes = 0;

  constructor(store: FileStore, writer: FileWriter) {
    this.#store = store;
    this.#writer = writer;
  }

  async add(change: StoredFileChange): Promise<void> {
    this.#changes.push(change);
    if (change.type === "chunk") this.#bytes += change.bytes.length;
    if (this.#bytes >= BATCH_BYTES || this.#changes.length >= BATCH_CHANGES) await this.send();
  }

  async send(): Promise<void> {
    const changes = this.#changes;
    [this.#changes, this.#bytes] = [[], 0];
    if (changes.length > 0) await this.#store.change(this.#writer, changes);
  }
}

/** Runs work one piece at a time. After a failure all the rest fails too, since what was stored is then unknown. */
class Serializer {
  #last: Promise<unknown> = Promise.resolve();

  take<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(work);
    this.#last = result;
    return result;
  }
}
