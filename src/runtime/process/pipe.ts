import { Socket } from "node:net";
import { openFifo, type Pipe } from "./fifos.ts";
import { libc } from "./libc.ts";

const O_CLOEXEC = 0o2000000;

/**
 * A real pipe. What Node calls a pipe is a socket, and on Linux `echo x > /dev/stderr` fails on a socket.
 * Undefined where Node's own will do, or must.
 */
export function openPipe(): Pipe | undefined {
  if (!libc()) return openFifo();
  const ends = openEnds();
  return (
    ends && {
      writeFd: ends[1] as number,
      read: () => new Socket({ fd: ends[0], readable: true, writable: false }),
    }
  );
}

/** A real pipe for a child to read. `readFd` is to be closed once it has started. */
export function openInput(): { readonly readFd: number; readonly writer: Socket } | undefined {
  const ends = openEnds();
  return (
    ends && {
      readFd: ends[0] as number,
      writer: new Socket({ fd: ends[1], readable: false, writable: true }),
    }
  );
}

function openEnds(): Int32Array | undefined {
  const ends = new Int32Array(2);
  return libc()?.pipe(ends, O_CLOEXEC) === 0 ? ends : undefined;
}
