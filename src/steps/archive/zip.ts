import { isUtf8 } from "node:buffer";
import { constants } from "node:fs";
import { PassThrough, type Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { finished, pipeline } from "node:stream/promises";
import { crc32 } from "node:zlib";
import yauzl from "yauzl";
import yazl from "yazl";
import { errorMessage } from "../../base/user-error.ts";
import { type ArchiveEntry, EntryError, type Member } from "./entry.ts";

const MAX_LINK_BYTES = 4096;
const METHODS: Record<number, string> = {
  9: "Deflate64",
  12: "bzip2",
  14: "LZMA",
  93: "zstd",
  95: "xz",
  98: "PPMd",
};

export async function* readZip(path: string, signal: AbortSignal): AsyncGenerator<ArchiveEntry> {
  // With decodeStrings, one unsafe name would end the reading, and the archive could not even be listed.
  const zip = await yauzl.openPromise(path, { lazyEntries: true, autoClose: false, decodeStrings: false });
  try {
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry);
      const mode = entry.externalFileAttributes >>> 16;
      const type = typeOf(name, mode);
      const size = entry.uncompressedSize;
      const content = (): AsyncIterable<Buffer> => contentOf(zip, entry, name, signal);
      const isReadable = type === "symlink" && size <= MAX_LINK_BYTES && entry.canDecodeFileData();
      const target = isReadable ? await text(content()) : undefined;
      yield {
        name,
        type,
        size,
        mode: mode & 0o7777 || undefined,
        modTime: entry.getLastModDate(),
        target,
        content,
      };
    }
  } finally {
    zip.close();
  }
}

/** Many programs write UTF-8 without setting its flag. Backslashes are separators, as Windows writes them. */
function nameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: yauzl.Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0);
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
}

function typeOf(name: string, mode: number): ArchiveEntry["type"] {
  const kind = mode & constants.S_IFMT;
  if (name.endsWith("/") || kind === constants.S_IFDIR) return "directory";
  return kind === constants.S_IFLNK ? "symlink" : "file";
}

async function* contentOf(
  zip: yauzl.ZipFile,
  entry: yauzl.Entry,
  name: string,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  if (!entry.canDecodeFileData()) {
    const method = METHODS[entry.compressionMethod] ?? `method ${entry.compressionMethod}`;
    const how = entry.isEncrypted() ? "encrypted" : `compressed with ${method}`;
    throw new EntryError(name, `is ${how}, which is not supported. Call unzip or 7z in a "run" step.`);
  }
  try {
    // yauzl checks sizes, but not checksums.
    let checksum = 0;
    for await (const chunk of await zip.openReadStreamPromise(entry)) {
      signal.throwIfAborted();
      checksum = crc32(chunk as Buffer, checksum);
      yield chunk as Buffer;
    }
    if (checksum !== entry.crc32) throw new Error("its checksum is wrong");
  } catch (error) {
    signal.throwIfAborted();
    throw new EntryError(name, `is damaged (${errorMessage(error)}). Fetch or create the archive again.`);
  }
}

export function checkZipName(name: string): void {
  if (/\\|^[a-z]:/i.test(name))
    throw new EntryError(name, "would be read as a Windows path in a zip archive. Rename it, or use tar.");
}

export async function* writeZip(members: AsyncIterable<Member>, level: number): AsyncGenerator<Buffer> {
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as Readable;
  const abandoned = new AbortController();
  const fail = (error: Error): void => void output.destroy(error);
  zip.on("error", fail);
  const adding = addAll(zip, members, level, abandoned.signal).catch(fail);
  try {
    yield* output;
  } finally {
    abandoned.abort();
    await adding;
  }
}

async function addAll(
  zip: yazl.ZipFile,
  members: AsyncIterable<Member>,
  level: number,
  signal: AbortSignal,
): Promise<void> {
  for await (const { name, stats, target, content } of members) {
    const details = { mtime: stats.mtime, mode: stats.mode };
    if (stats.isDirectory()) {
      zip.addEmptyDirectory(name, details);
      continue;
    }
    const input = new PassThrough();
    const size = target === undefined ? stats.size : Buffer.byteLength(target);
    zip.addReadStream(input, name, { ...details, size, compressionLevel: level });
    const taken = finished(input, { signal });
    // Waiting until yazl has taken it keeps one file open, and in memory, at a time.
    await Promise.all([
      taken,
      pipeline(target === undefined ? content() : [Buffer.from(target)], input, { signal }),
    ]);
  }
  zip.end();
}
