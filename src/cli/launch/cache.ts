import type { Stats } from "node:fs";

const fs = process.getBuiltinModule("node:fs");
const { dirname, isAbsolute, join } = process.getBuiltinModule("node:path");
const { crc32 } = process.getBuiltinModule("node:zlib");

/** Compiled code runs unchecked, so it is taken only from what no other user can have written. */
function isPrivate({ uid, mode }: Stats): boolean {
  return uid === process.geteuid?.() && (mode & 0o022) === 0;
}

/**
 * Where compiled code is kept: in the installation if it is this user's, or else with the user's other caches.
 * Nothing is left in another's folder, as it would be under sudo. Windows has no owners to compare, and no cache.
 */
export function cacheFolder(installation: string, env: NodeJS.ProcessEnv): string | undefined {
  if (env.DAGWRIGHT_NO_CACHE) return undefined;
  if (isOwn(installation)) return join(installation, "cache");
  if (isOwn(env.XDG_CACHE_HOME)) return join(env.XDG_CACHE_HOME, "dagwright");
  if (isOwn(env.HOME)) return join(env.HOME, ".cache", "dagwright");
  return undefined;
}

function isOwn(folder: string | undefined): folder is string {
  try {
    return folder !== undefined && isAbsolute(folder) && fs.statSync(folder).uid === process.geteuid?.();
  } catch {
    return false;
  }
}

// A file is a checksum and the content. V8 itself would notice neither damage to compiled code nor
// a changed source of the same length, so the checksum covers both.
const CONTENT_AT = 4;

function checksum(source: Buffer, content: Buffer): number {
  return crc32(content, crc32(source));
}

/** Undefined unless the file is whole, private, and made from this source. */
export function readCached(path: string, source: Buffer): Buffer | undefined {
  let fd: number | undefined;
  try {
    if (!isPrivate(fs.statSync(dirname(path)))) return undefined;
    fd = fs.openSync(path, "r");
    if (!isPrivate(fs.fstatSync(fd))) return undefined;
    const file = fs.readFileSync(fd);
    const content = file.subarray(CONTENT_AT);
    return file.readUInt32LE(0) === checksum(source, content) ? content : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** Replaces the file in one move, or does nothing. `make` is not called where nothing can be written. */
export function writeCached(path: string, source: Buffer, make: () => Buffer): void {
  const draft = `${path}.${process.pid}`;
  try {
    fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    if (!isPrivate(fs.statSync(dirname(path)))) return;
    const fd = fs.openSync(draft, "w", 0o600);
    try {
      const content = make();
      const file = Buffer.concat([Buffer.alloc(CONTENT_AT), content]);
      file.writeUInt32LE(checksum(source, content), 0);
      fs.writeFileSync(fd, file);
      fs.renameSync(draft, path);
    } finally {
      fs.closeSync(fd);
      fs.rmSync(draft, { force: true });
    }
  } catch {
    // The next run only starts more slowly.
  }
}
