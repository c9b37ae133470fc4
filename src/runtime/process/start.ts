import { once } from "node:events";
import { closeSync } from "node:fs";
import type { Socket } from "node:net";
import { constants } from "node:os";
import type { ProcessStreams } from "../executor.ts";
import type { Pipe } from "./fifos.ts";
import { openPipe } from "./pipe.ts";
import { type Program, posixSpawn, type Started } from "./posix-spawn.ts";

type Running = Started & { readonly readers: readonly Socket[] };

/**
 * Starts a process in a session of its own, so that a stop reaches all of it and a Ctrl-C reaches it only
 * through us. `readers` give its stdout and stderr.
 */
export function startProcess(program: Program, stdin: ProcessStreams["stdin"]): Running {
  const [stdout, stderr] = [openPipe(), openPipe()];
  try {
    const started =
      stdout && stderr && stdin === undefined && posixSpawn(program, [stdout.writeFd, stderr.writeFd]);
    if (started) return { pid: started.pid, exit: started.exit, readers: [stdout.read(), stderr.read()] };
    return nodeSpawn(program, stdin, stdout, stderr);
  } catch (error) {
    for (const pipe of [stdout, stderr]) pipe?.read().destroy();
    throw error;
  } finally {
    for (const pipe of [stdout, stderr]) if (pipe) closeSync(pipe.writeFd);
  }
}

function nodeSpawn(
  { argv: [program = "", ...args], cwd, env }: Program,
  stdin: ProcessStreams["stdin"],
  stdout: Pipe | undefined,
  stderr: Pipe | undefined,
): Running {
  const child = process.getBuiltinModule("node:child_process").spawn(program, args, {
    cwd,
    env,
    stdio: [stdin === undefined ? "ignore" : "pipe", stdout?.writeFd ?? "pipe", stderr?.writeFd ?? "pipe"],
    detached: true,
  });
  // A program may end without reading its input.
  const input = child.stdin?.on("error", () => {});
  if (typeof stdin === "string") input?.end(stdin);
  else if (input) stdin?.pipe(input);
  const ended = once(child, "exit") as Promise<[number | null, NodeJS.Signals | null]>;
  return {
    pid: child.pid,
    exit: ended.then(([code, signal]) =>
      signal ? { signal: constants.signals[signal] } : { code: code ?? 1 },
    ),
    readers: [stdout?.read() ?? child.stdout, stderr?.read() ?? child.stderr] as Socket[],
  };
}
