import { once } from "node:events";
import { closeSync } from "node:fs";
import type { Socket } from "node:net";
import { constants as osConstants } from "node:os";
import type { Writable } from "node:stream";
import type { ProcessStreams } from "../executor.ts";
import type { Pipe } from "./fifos.ts";
import { openInput, openPipe } from "./pipe.ts";
import { type Program, posixSpawn, type Started } from "./posix-spawn.ts";

type Running = Started & { readonly readers: readonly Socket[] };
type Input = ProcessStreams["stdin"];

/**
 * Starts a process in a session of its own, so that a stop reaches all of it and a Ctrl-C reaches it only
 * through us. `readers` give its stdout and stderr.
 */
export function startProcess(program: Program, stdin: Input): Running {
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

function directSpawn(program: Program, stdin: Input, outputs: readonly number[]): Started | undefined {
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
  { argv: [program = "", ...args], cwd, env }: Program,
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
