import { mapLimited } from "../../../base/async.ts";
import type { OpenFile } from "./file-system.ts";

const CHUNK_BYTES = 32 * 1024;
/** Requests overlap, or each chunk would wait for a round trip. */
const CHUNKS_IN_FLIGHT = 64;

/** Copies `size` bytes, so that a growing file gets no holes. A size of 0 may be untrue, as in /proc. */
export async function copyBytes(
  from: OpenFile,
  to: OpenFile,
  size: number,
  signal: AbortSignal,
): Promise<number> {
  const end = size || Number.POSITIVE_INFINITY;
  const laneCount = Math.min(CHUNKS_IN_FLIGHT, Math.ceil(size / CHUNK_BYTES) || 1);
  let next = 0;
  let copied = 0;
  await mapLimited(Array.from({ length: laneCount }), laneCount, async () => {
    while (next < end) {
      signal.throwIfAborted();
      const position = next;
      next += CHUNK_BYTES;
      const chunk = await readChunk(from, position, Math.min(CHUNK_BYTES, end - position));
      if (chunk.length > 0) await to.write(chunk, position);
      copied += chunk.length;
      if (chunk.length < CHUNK_BYTES) return;
    }
  });
  return copied;
}

/** Shorter than `length` only at the end of the file. */
async function readChunk(file: OpenFile, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = await file.read(buffer.subarray(filled), position + filled);
    if (count === 0) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}
