import { Socket } from "node:net";
import { openFifo, type Pipe } from "./fifos.ts";
import { libc } from "./libc.ts";

const O_CLOEXEC = 0o2000000;

/**
 * A real pipe. What Node calls a pipe is a socket, and on Linux `echo x > /dev/stderr` fails on a socket.
 * Undefined where Node's own will do, or must.
 */
export function openPipe(): Pipe | undefined {
  const calls = libc();
  if (!calls) return openFifo();
  const ends = new Int32Array(2);
  if (calls.pipe(ends, O_CLOEXEC) !== 0) return undefined;
  return {
    writeFd: ends[1] as number,
    read: () => new Socket({ fd: ends[0], readable: true, writable: false }),
  };
}
