import { once } from "node:events";
import { closeSync, constants, mkdtempSync, openSync, rmdirSync, rmSync, unlinkSync } from "node:fs";
import { Socket } from "node:net";
import { constants as osConstants, tmpdir } from "node:os";
import { join } from "node:path";
import type { Writable } from "node:stream";
import { errorCode } from "../../base/user-error.ts";
import type { ProcessStreams } from "../executor.ts";
import { libc, posixSpawn, type SpawnRequest, type Started } from "./posix-spawn.ts";

type Running = Started & { readonly readers: readonly Socket[] };
type Input = ProcessStreams["stdin"];

/**
 * Starts a process in a session of its own, so that a stop reaches all of it and a Ctrl-C reaches it only
 * through us. `readers` give its stdout and stderr.
 */
export function startProcess(program: SpawnRequest, stdin: Input): Running {
  const [stdout, stderr] = [openPipe(), openPipe()];
  try {
    const started = stdout && stderr && directSpawn(program, stdin, [stdout.writeFd, stderr.writeFd]);
    if (started) return { pid: started.pid, exit: started.exit, readers: [stdout.read(), stderr.read()] };
    return nodeSpawn(program, stdin, stdout, stderr);
  } catch (error) {
    for (const pipe of [stdout, stderr]) pipe?.read().destroy();
    throw error;
  } finally {
    for (const pipe of [stdout, stderr]) if (pipe) closeSync(pipe.writeFd);
  }
}

function directSpawn(program: SpawnRequest, stdin: Input, outputs: readonly number[]): Started | undefined {
  if (stdin === undefined) return posixSpawn(program, outputs);
  const pipe = openInput();
  if (!pipe) return undefined;
  const started = posixSpawn(program, outputs, pipe.readFd);
  closeSync(pipe.readFd);
  if (!started) return void pipe.writer.destroy();
  feed(pipe.writer, stdin);
  return { pid: started.pid, exit: started.exit.finally(() => pipe.writer.destroy()) };
}

function nodeSpawn(
  { argv: [program = "", ...args], cwd, env }: SpawnRequest,
  stdin: Input,
  stdout: Pipe | undefined,
  stderr: Pipe | undefined,
): Running {
  const child = process.getBuiltinModule("node:child_process").spawn(program, args, {
    cwd,
    env,
    stdio: [stdin === undefined ? "ignore" : "pipe", stdout?.writeFd ?? "pipe", stderr?.writeFd ?? "pipe"],
    detached: true,
  });
  if (child.stdin) feed(child.stdin, stdin);
  const ended = once(child, "exit") as Promise<[number | null, NodeJS.Signals | null]>;
  // Node makes no streams when it is out of descriptors.
  const readers = [stdout?.read() ?? child.stdout, stderr?.read() ?? child.stderr].filter(Boolean);
  return {
    pid: child.pid,
    exit: ended.then(([code, signal]) =>
      signal ? { signal: osConstants.signals[signal] } : { code: code ?? 1 },
    ),
    readers: readers as Socket[],
  };
}

function feed(writer: Writable, stdin: Input): void {
  // A program may end without reading its input.
  writer.on("error", () => {});
  if (typeof stdin === "string") writer.end(stdin);
  else stdin?.pipe(writer);
}

const O_CLOEXEC = 0o2000000;

/**
 * A real pipe. What Node calls a pipe is a socket, and on Linux `echo x > /dev/stderr` fails on a socket.
 * Undefined where Node's own will do, or must.
 */
function openPipe(): Pipe | undefined {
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
function openInput(): { readonly readFd: number; readonly writer: Socket } | undefined {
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

interface Pipe {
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
function openFifo(): Pipe | undefined {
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

const REMEDY = "Run fewer steps at once with max_active_steps, or raise the limit";

/** The cause and the remedy, if `error` says that a limit of the system has been reached. */
export function shortage(error: unknown): string | undefined {
  switch (errorCode(error)) {
    case "EMFILE":
      return `too many files are open. ${REMEDY} (ulimit -n).`;
    case "ENFILE":
      return `too many files are open on this machine. ${REMEDY} (fs.file-max).`;
    case "EAGAIN":
      return `too many processes are running. ${REMEDY} (ulimit -u, or the container's).`;
    default:
      return undefined;
  }
}
