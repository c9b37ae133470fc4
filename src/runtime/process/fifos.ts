import { closeSync, constants, mkdtempSync, openSync, rmdirSync, rmSync, unlinkSync } from "node:fs";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { shortage } from "./shortage.ts";

export interface Pipe {
  /** The child's end, to be closed once it has started. */
  readonly writeFd: number;
  /** To be called once. It takes a while, which is best spent when the child is already starting. */
  read(): Socket;
}

const O_PATH = 0o10000000;
const BATCH = 8;

/** Handles on nameless FIFOs that nobody has open. Each one gives a fresh pipe whenever it is opened. */
const idle: number[] = [];
let available = process.platform === "linux";

/** A pipe for a Linux on which the C library cannot be called. */
export function openFifo(): Pipe | undefined {
  if (available && idle.length === 0) refill();
  const handle = idle.pop();
  if (handle === undefined) return undefined;
  const path = `/proc/self/fd/${handle}`;
  const fd = tryOpen(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const writeFd = fd === undefined ? undefined : tryOpen(path, constants.O_WRONLY);
  if (writeFd === undefined) {
    if (fd !== undefined) closeSync(fd);
    idle.push(handle);
    return undefined;
  }
  const read = (): Socket => {
    const reader = new Socket({ fd, readable: true, writable: false });
    // Only a pipe that was read to its end has no writer left, and can serve another step.
    return reader.once("close", () => (reader.readableEnded ? idle.push(handle) : closeSync(handle)));
  };
  return { writeFd, read };
}

function tryOpen(path: string, flags: number): number | undefined {
  try {
    return openSync(path, flags);
  } catch {
    return undefined;
  }
}

function refill(): void {
  let folder: string | undefined;
  try {
    closeSync(openSync("/proc/self/fd", "r"));
    folder = mkdtempSync(join(tmpdir(), "dagwright-"));
    const names = Array.from({ length: BATCH }, (_, index) => String(index));
    const { execFileSync } = process.getBuiltinModule("node:child_process");
    execFileSync("mkfifo", names, { cwd: folder, stdio: "ignore", env: { PATH: "/usr/bin:/bin" } });
    for (const name of names) {
      idle.push(openSync(join(folder, name), O_PATH));
      unlinkSync(join(folder, name));
    }
    // Not `rmSync`, whose code takes longer to load than all of this.
    rmdirSync(folder);
  } catch (error) {
    // A shortage passes.
    available = shortage(error) !== undefined;
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
