// Starts and waits for processes through the C library, which the optional package `koffi` lets us call.

import { constants, existsSync } from "node:fs";
import { requirePackage } from "../../base/require-package.ts";

const PROTOTYPES = {
  pipe: "int pipe2(int *ends, int flags)",
  kill: "int kill(int pid, int signal)",
  wait: "int waitpid(int pid, int *status, int options)",
  spawn:
    "int posix_spawn(int *pid, const char *path, void *actions, void *attributes, const char **argv, const char **env)",
  initActions: "int posix_spawn_file_actions_init(void *actions)",
  freeActions: "int posix_spawn_file_actions_destroy(void *actions)",
  addOpen:
    "int posix_spawn_file_actions_addopen(void *actions, int fd, const char *path, int flags, uint mode)",
  addDup: "int posix_spawn_file_actions_adddup2(void *actions, int fd, int as)",
  addChdir: "int posix_spawn_file_actions_addchdir_np(void *actions, const char *path)",
  initAttributes: "int posix_spawnattr_init(void *attributes)",
  setFlags: "int posix_spawnattr_setflags(void *attributes, short flags)",
  setDefaultSignals: "int posix_spawnattr_setsigdefault(void *attributes, void *signals)",
  setBlockedSignals: "int posix_spawnattr_setsigmask(void *attributes, void *signals)",
};

type Libc = Readonly<Record<keyof typeof PROTOTYPES, (...values: unknown[]) => number>>;

// The same in glibc and musl.
const SETSIGDEF = 0x04;
const SETSIGMASK = 0x08;
const SETSID = 0x80;
const WNOHANG = 1;
/** The structures are opaque. The largest takes 336 bytes, and a set of signals 128. */
const STRUCTURE_BYTES = 1024;
/** A signal listener does not keep this process alive for its children, so a timer does. */
const RECHECK_MS = 1000;

export interface SpawnRequest {
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
}

export interface Started {
  /** Undefined if it could not start, which `exit` then explains. */
  readonly pid: number | undefined;
  readonly exit: Promise<Exit>;
}

/** How a process ended: with a code, by a signal's number, or in a way that somebody else has collected. */
export type Exit = { readonly code: number } | { readonly signal: number } | { readonly unknown: true };

const actions = Buffer.alloc(STRUCTURE_BYTES);
let attributes: Buffer | undefined;
let isAllowed = false;

/** Only the command calls this: it leads to a SIGCHLD listener, which a program that embeds the engine must not get. */
export function allowPosixSpawn(): void {
  isAllowed = true;
}

/**
 * Starts a program as Node would, but without Node's fork, which takes longer than a short step does and more so
 * the more memory this process has. Undefined means that nothing ran. The caller then leaves it to Node, which
 * knows the rare cases, such as a script with no `#!` line, and explains each failure.
 */
export function posixSpawn(
  { argv, cwd, env }: SpawnRequest,
  outputs: readonly number[],
  input?: number,
): Started | undefined {
  const calls = isAllowed ? libc() : undefined;
  const path = calls && locate(argv[0] ?? "", env.PATH);
  if (!calls || path === undefined || outputs.some((fd) => fd < 3)) return undefined;
  const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  // C would take a NUL for the end of the text.
  if ([cwd, ...argv, ...variables].some((text) => text.includes("\0"))) return undefined;

  attributes ??= sessionAttributes(calls);
  if (!attributes || calls.initActions(actions) !== 0) return undefined;
  listenForEnds(calls);
  const pid = new Int32Array(1);
  const failure =
    (input === undefined
      ? calls.addOpen(actions, 0, "/dev/null", constants.O_RDONLY, 0)
      : calls.addDup(actions, input, 0)) ||
    calls.addDup(actions, outputs[0], 1) ||
    calls.addDup(actions, outputs[1], 2) ||
    calls.addChdir(actions, cwd) ||
    calls.spawn(pid, path, actions, attributes, [...argv, null], [...variables, null]);
  calls.freeActions(actions);
  return failure ? undefined : { pid: pid[0], exit: reap(pid[0] as number) };
}

/** A session of its own, and no signal blocked or ignored: Node itself ignores SIGPIPE. */
function sessionAttributes(calls: Libc): Buffer | undefined {
  const made = Buffer.alloc(STRUCTURE_BYTES);
  const failure =
    calls.initAttributes(made) ||
    calls.setFlags(made, SETSID | SETSIGDEF | SETSIGMASK) ||
    calls.setDefaultSignals(made, Buffer.alloc(STRUCTURE_BYTES, 0xff)) ||
    calls.setBlockedSignals(made, Buffer.alloc(STRUCTURE_BYTES));
  return failure ? undefined : made;
}

/** `posix_spawnp` would search our PATH, not the program's. A relative entry is left to Node. */
function locate(program: string, searchPath = ""): string | undefined {
  if (program.includes("/")) return program;
  for (const folder of searchPath.split(":")) {
    if (!folder.startsWith("/")) return undefined;
    if (existsSync(`${folder}/${program}`)) return `${folder}/${program}`;
  }
  return undefined;
}

const waiting = new Map<number, (exit: Exit) => void>();
const status = new Int32Array(1);
let keepAlive: NodeJS.Timeout | undefined;

/** To be called before a child starts, so that its SIGCHLD is not missed. */
function listenForEnds(calls: Libc): void {
  if (keepAlive) return;
  const check = (): void => collect(calls);
  process.on("SIGCHLD", check);
  keepAlive = setInterval(check, RECHECK_MS).unref();
}

/** Waits for a child that Node does not know of. Node waits only for its own, and we only for ours. */
function reap(pid: number): Promise<Exit> {
  keepAlive?.ref();
  return new Promise((resolve) => waiting.set(pid, resolve));
}

function collect(calls: Libc): void {
  for (const [pid, resolve] of waiting) {
    const found = calls.wait(pid, status, WNOHANG);
    if (found === 0) continue;
    waiting.delete(pid);
    resolve(found === pid ? decode(status[0] as number) : { unknown: true });
  }
  if (waiting.size === 0) keepAlive?.unref();
}

function decode(packed: number): Exit {
  const signal = packed & 0x7f;
  return signal === 0 ? { code: (packed >> 8) & 0xff } : { signal };
}

let loaded: { readonly libc: Libc | undefined } | undefined;

/** The C library's calls that Node lacks. Undefined off Linux, and where the optional `koffi` or a call is missing. */
export function libc(): Libc | undefined {
  loaded ??= { libc: loadLibc() };
  return loaded.libc;
}

function loadLibc(): Libc | undefined {
  // Node's permission model knows nothing of these calls, so they would get around it.
  if (process.platform !== "linux" || "permission" in process) return undefined;
  try {
    const own = (requirePackage("koffi") as typeof import("koffi")).load(null);
    const functions = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, own.func(prototype)]);
    return Object.fromEntries(functions) as Libc;
  } catch {
    return undefined;
  }
}
