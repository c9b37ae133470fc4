import { type RunFile, readBytes } from "../history/run-files.ts";
import type { LogChunk } from "./rest.ts";

/** In UTF-8, a character has up to this many bytes after its first. */
const MOST_TRAILING = 3;

/** A range of a log as text, moved to the edges of characters. A negative `from` counts from the end. */
export async function readChunk(
  file: RunFile,
  from: number,
  limit: number,
  live: boolean,
): Promise<LogChunk> {
  const size = await file.size();
  const start = from < 0 ? Math.max(0, size + from) : Math.min(from, size);
  const bytes = await readBytes(file, start, Math.min(size, start + limit + MOST_TRAILING));
  const trails = (at: number): boolean => ((bytes[at] ?? 0) & 0xc0) === 0x80;
  let [head, end] = [0, Math.min(limit, bytes.length)];
  // A character belongs to the range that it begins in, so neighbouring ranges neither overlap nor leave a gap.
  while (start > 0 && head < MOST_TRAILING && trails(head)) head++;
  while (trails(end)) end++;
  if (live && start + end === size) end = Math.max(head, end - unfinishedBytes(bytes));
  return { from: start + head, to: start + end, size, text: bytes.toString("utf8", head, end), live };
}

/** How many of the last bytes are a character that is still being written. */
function unfinishedBytes(bytes: Buffer): number {
  for (let count = 1; count <= MOST_TRAILING; count++) {
    const byte = bytes.at(-count) ?? 0;
    if (byte < 0x80) return 0;
    if (byte >= 0xc0) return count < Math.clz32(~(byte << 24)) ? count : 0;
  }
  return 0;
}
