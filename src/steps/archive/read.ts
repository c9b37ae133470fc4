import { basename } from "node:path";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { oneLine } from "../../base/display-text.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import { chunksOf, lookUp } from "../file/disk.ts";
import type { Options } from "../options.ts";
import type { ArchiveEntry } from "./entry.ts";
import {
  type ArchiveFormat,
  formatNamed,
  formatOfFile,
  isSupported,
  unsupportedFormatMessage,
} from "./formats.ts";
import { BLOCK, readTar, startsLikeTar } from "./tar.ts";
import { readZip } from "./zip.ts";

const SIGNATURES = Object.entries({
  zip: "504b",
  gz: "1f8b",
  bz2: "425a68",
  xz: "fd377a585a00",
  zst: "28b52ffd",
  lz4: "04224d18",
  "7z": "377abcaf271c",
  rar: "526172211a07",
});

/** The archive cannot be read any further, so `continue_on_error` does not apply. */
export class DamagedArchive extends UserError {}

/** The format that the step names, or else the one that was `found` for the archive. */
export function chooseFormat(options: Options, path: string, found: string | undefined): ArchiveFormat {
  const given = options.text("format");
  const format = given ? (formatNamed(given) ?? `"${oneLine(given, 40)}"`) : found;
  if (format === undefined)
    throw new UserError(`The format of ${path} cannot be told. Set "format" to zip, tar, tar.gz or gz.`);
  if (!isSupported(format)) throw new UserError(unsupportedFormatMessage(format));
  return format;
}

/** Trusts the content over the name, since downloads are often misnamed. */
export async function detectFormat(path: string, signal: AbortSignal): Promise<string | undefined> {
  const head = await headOf(chunksOf(path, signal));
  if (startsLikeTar(head)) return "tar";
  const named = formatOfFile(path);
  const [found] = SIGNATURES.find(([, signature]) => head.toString("hex", 0, 8).startsWith(signature)) ?? [];
  if (found === undefined || named === found || named === `tar.${found}`) return named;
  if (found !== "gz") return found;
  return startsLikeTar(await headOf(blamingArchive(path, gunzip(path, signal), signal))) ? "tar.gz" : "gz";
}

export async function* readArchive(
  path: string,
  format: ArchiveFormat,
  signal: AbortSignal,
): AsyncGenerator<ArchiveEntry> {
  for await (const entry of blamingArchive(path, entriesOf(path, format, signal), signal)) {
    signal.throwIfAborted();
    yield { ...entry, content: () => blamingArchive(path, entry.content(), signal) };
  }
}

async function* entriesOf(
  path: string,
  format: ArchiveFormat,
  signal: AbortSignal,
): AsyncGenerator<ArchiveEntry> {
  if (format === "zip") yield* readZip(path, signal);
  else if (format === "tar") yield* readTar(chunksOf(path, signal));
  else if (format === "tar.gz") yield* readTar(gunzip(path, signal));
  else {
    const stats = await lookUp(path, true);
    const name = basename(path)
      .replace(/(?<=.)\.(gz|gzip)$/i, "")
      .replace(/\.tgz$/i, ".tar");
    yield {
      name,
      type: "file",
      mode: stats?.mode,
      modTime: stats?.mtime,
      content: () => gunzip(path, signal),
    };
  }
}

async function* gunzip(path: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  // A failure reaches the reader of the last stream, so the callback has nothing to do.
  const output = pipeline(
    Readable.from(chunksOf(path, signal)),
    createGunzip({ chunkSize: 64 * 1024 }),
    () => {},
  );
  for await (const chunk of output) {
    signal.throwIfAborted();
    yield chunk as Buffer;
  }
}

async function headOf(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of chunks) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= BLOCK) break;
  }
  return head;
}

/** Whatever a decoder throws means that the archive is at fault. */
async function* blamingArchive<Item>(
  path: string,
  items: AsyncIterable<Item>,
  signal: AbortSignal,
): AsyncGenerator<Item> {
  try {
    yield* items;
  } catch (error) {
    if (signal.aborted || error instanceof UserError || (error instanceof Error && "syscall" in error))
      throw error;
    throw new DamagedArchive(
      `${path} is damaged, or is not of the format that was expected (${oneLine(errorMessage(error), 200)}). Fetch or create it again.`,
    );
  }
}
