import { randomUUID } from "node:crypto";
import type { Stats } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { StoredFile } from "../../store/files.ts";
import { filesIn, LocalFile, MOST_ARTIFACTS } from "../../store/local-files.ts";
import { survivableMessage } from "../../store/store.ts";
import { MIB, Turns, type Upload } from "./upload.ts";

const FILE_BYTES = 256 * MIB;
const RUN_BYTES = 1024 * MIB;
/** A file's times move in steps of about this, so a change within one step would go unseen. */
const CLOCK_TICK_MS = 10;
const MOST_WARNINGS = 5;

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

/** Keeps the store's copies of a run's artifacts up with their folder. */
export class ArtifactCopies {
  readonly #folder: string;
  readonly #newUpload: () => Upload;
  readonly #turns = new Turns();
  /** The signature of each file that the store has, by path. */
  readonly #stored: Map<string, string>;
  readonly #reported = new Set<string>();

  constructor(folder: string, stored: Map<string, string>, newUpload: () => Upload) {
    this.#folder = folder;
    this.#stored = stored;
    this.#newUpload = newUpload;
  }

  /** Gives warnings of what was left out, each once. */
  update(): Promise<string[]> {
    return this.#turns.take(async () => {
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
    let room = RUN_BYTES;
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
  async #copy(upload: Upload, path: string, stats: Stats): Promise<string | undefined> {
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
  if (size > FILE_BYTES) return "it is over 256 MiB. Have the step upload it elsewhere.";
  return size > room ? "a run's artifacts hold 1 GiB in all. Have the step upload it elsewhere." : undefined;
}
