import { constants, existsSync } from "node:fs";
import { type Libc, libc } from "./libc.ts";
import { type Exit, listenForEnds, reap } from "./reaper.ts";

export interface Program {
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
}

export interface Started {
  /** Undefined if it could not start, which `exit` then explains. */
  readonly pid: number | undefined;
  readonly exit: Promise<Exit>;
}

// The same in glibc and musl.
const SETSIGDEF = 0x04;
const SETSIGMASK = 0x08;
const SETSID = 0x80;
/** The structures are opaque. The largest takes 336 bytes, and a set of signals 128. */
const STRUCTURE_BYTES = 1024;

const actions = Buffer.alloc(STRUCTURE_BYTES);
let attributes: Buffer | undefined;
let isAllowed = false;

/** For the command alone, since it takes a signal listener, which a program that embeds the engine must not get. */
export function allowPosixSpawn(): void {
  isAllowed = true;
}

/**
 * Starts a program as Node would, but without Node's fork, which takes longer than a short step does and more so
 * the more memory this process has. Undefined means that nothing ran. The caller then leaves it to Node, which
 * knows the rare cases, such as a script with no `#!` line, and explains each failure.
 */
export function posixSpawn(
  { argv, cwd, env }: Program,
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
