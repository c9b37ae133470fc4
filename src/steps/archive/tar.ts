import { Header, type HeaderData, Parser, Pax, type ReadEntry } from "tar";
import type { ArchiveEntry, Member } from "./entry.ts";

export const BLOCK = 512;

const TYPES: Partial<Record<ReadEntry["type"], ArchiveEntry["type"]>> = {
  File: "file",
  OldFile: "file",
  ContiguousFile: "file",
  Directory: "directory",
  GNUDumpDir: "directory",
  SymbolicLink: "symlink",
  Link: "hardlink",
};

export function startsLikeTar(head: Buffer): boolean {
  if (head.length < BLOCK) return false;
  try {
    const header = new Header(head);
    return header.cksumValid || header.nullBlock;
  } catch {
    return false;
  }
}

export async function* readTar(chunks: AsyncIterable<Buffer>): AsyncGenerator<ArchiveEntry> {
  const pieces = parse(chunks);
  let piece = await pieces.next();
  async function* content(): AsyncGenerator<Buffer> {
    for (piece = await pieces.next(); Buffer.isBuffer(piece.value); piece = await pieces.next())
      yield piece.value;
  }
  try {
    while (!piece.done) {
      const current = piece;
      if (!Buffer.isBuffer(current.value)) {
        const { path, type, size, mode, mtime, linkpath } = current.value;
        // The content of such an entry is a map of a sparse file, and not the file.
        const known = /(^|\/)GNUSparseFile\.\d+\//.test(path) ? undefined : TYPES[type];
        yield { name: path, type: known ?? "other", size, mode, modTime: mtime, target: linkpath, content };
      }
      if (piece === current) piece = await pieces.next();
    }
  } finally {
    await pieces.return();
  }
}

/** Each header, followed by its content. The parser is fed only on demand, so it holds one chunk at most. */
async function* parse(chunks: AsyncIterable<Buffer>): AsyncGenerator<ReadEntry | Buffer, void> {
  const ready: (ReadEntry | Buffer | Error)[] = [];
  let isClosed = false;
  let isOver = false;
  const parser = new Parser({ strict: true, zstd: false, brotli: false });
  parser.on("entry", (entry: ReadEntry) => {
    ready.push(entry);
    isClosed = false;
    entry.on("data", (chunk) => ready.push(chunk)).resume();
  });
  parser.on("ignoredEntry", (entry: ReadEntry) =>
    ready.push(entry.meta ? new Error("a header is too large") : entry),
  );
  parser.on("error", (error: Error) => ready.push(error));
  parser.on("nullBlock", () => {
    isClosed = true;
  });
  parser.on("eof", () => {
    isOver = true;
  });
  for await (const chunk of chunks) {
    // What follows the end is still read, because gzip's checksum comes last.
    if (!isOver) parser.write(chunk);
    for (const piece of ready.splice(0)) {
      if (piece instanceof Error) throw piece;
      yield piece;
    }
  }
  if (!isClosed) throw new Error("it ends too early");
}

export async function* writeTar(members: AsyncIterable<Member>): AsyncGenerator<Buffer> {
  for await (const { name, stats, target, content } of members) {
    const size = stats.isFile() ? stats.size : 0;
    const path = stats.isDirectory() ? `${name}/` : name;
    const leaf = stats.isFile() ? "File" : "SymbolicLink";
    const fields: HeaderData = {
      path,
      size,
      linkpath: target,
      mtime: stats.mtime,
      uid: stats.uid,
      gid: stats.gid,
    };
    const header = new Header({
      ...fields,
      mode: stats.mode & 0o7777,
      type: stats.isDirectory() ? "Directory" : leaf,
    });
    const block = Buffer.alloc(BLOCK);
    if (header.encode(block)) yield new Pax(fields).encode();
    yield block;
    if (stats.isFile()) yield* content();
    if (size % BLOCK > 0) yield Buffer.alloc(BLOCK - (size % BLOCK));
  }
  yield Buffer.alloc(2 * BLOCK);
}
