// Finds a step's processes in /proc, and ends them.

import { closeSync, openSync, readdirSync, readFileSync, readSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { libc } from "./posix-spawn.ts";

/** Every process of a step inherits this variable, by which those that have left its session are still found. */
export const MARK_VARIABLE = "DAGWRIGHT_PROCESS_MARK";
const POLL_MS = 25;
/** A process that outlives SIGKILL this long is stuck in the kernel or belongs to another user. */
const KILL_PATIENCE_MS = 2000;

interface Termination {
  /** Processes that lead a session and a group of their own, as a step's first process does. */
  readonly leaders: readonly number[];
  /** Also ends every process whose mark starts with this. */
  readonly mark: string;
  readonly signal: NodeJS.Signals;
  readonly graceMs: number;
  /** Cuts the grace time short. */
  readonly force: AbortSignal;
}

interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  /** With the pid, this names one process for good, although pids are reused. */
  readonly since: string;
}

/** Signals the processes and all that they started, and kills those that outlast the grace time. */
export async function terminate(termination: Termination): Promise<void> {
  const targets = tracker(termination);
  let left = targets();
  for (const target of left) sendSignal(target, termination.signal);
  // One that is suspended acts on a signal only when it goes on.
  for (const target of left) sendSignal(target, "SIGCONT");
  const killAt = Date.now() + termination.graceMs;
  while (left.length > 0 && Date.now() < killAt && !termination.force.aborted) {
    await sleep(POLL_MS);
    left = targets();
  }
  const giveUpAt = Date.now() + KILL_PATIENCE_MS;
  while (left.length > 0 && Date.now() < giveUpAt) {
    for (const target of left) sendSignal(target, "SIGKILL");
    await sleep(POLL_MS);
    left = targets();
  }
}

/** Gives what is still alive, as arguments for `kill`. A process once found is kept, even after its parent ends. */
function tracker({ leaders, mark }: Termination): () => number[] {
  const known = new Map<number, string>();
  return () => {
    const all = listProcesses();
    if (!all) return leaders.map((pid) => -pid).filter((group) => sendSignal(group, 0));
    const belongs = ({ pid, session, since }: ProcessInfo): boolean =>
      known.get(pid) === since || leaders.includes(session) || hasMark(pid, mark);
    const found = new Set(all.filter(belongs));
    for (const member of found) {
      known.set(member.pid, member.since);
      for (const other of all) if (other.parent === member.pid) found.add(other);
    }
    return [...found].map(({ pid }) => pid);
  };
}

const statLine = Buffer.alloc(2048);
let bootId: string | undefined;

/** Undefined for a process that has ended, and on systems without /proc. */
export function processInfo(pid: number): ProcessInfo | undefined {
  const stat = readStat(pid);
  // The program's name comes first, in brackets, and may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  if (stat === "" || fields[0] === "Z" || fields[0] === "X") return undefined;
  bootId ??= readProc("sys/kernel/random/boot_id").slice(0, 8);
  return { pid, parent: Number(fields[1]), session: Number(fields[3]), since: `${bootId}:${fields[19]}` };
}

/** Every other live process; undefined on systems without /proc. */
function listProcesses(): ProcessInfo[] | undefined {
  if (!processInfo(process.pid)) return undefined;
  return readdirSync("/proc").flatMap((name) => {
    const pid = Number(name);
    return (pid > 0 && pid !== process.pid && processInfo(pid)) || [];
  });
}

/** What a session's leader left running when it ended. The table is read only if its group has members. */
export function survivorsOf(leader: number): number[] {
  // Nearly always there are none, which `process.kill` reports by building an error. The C call is cheaper.
  const calls = libc();
  if (calls ? calls.kill(-leader, 0) !== 0 : !sendSignal(-leader, 0)) return [];
  return (listProcesses() ?? []).filter(({ session }) => session === leader).map(({ pid }) => pid);
}

function sendSignal(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

function hasMark(pid: number, prefix: string): boolean {
  return `\0${readProc(`${pid}/environ`)}`.includes(`\0${MARK_VARIABLE}=${prefix}`);
}

/** One short line, which is read after every start, so it gets a buffer that is kept. */
function readStat(pid: number): string {
  let fd: number | undefined;
  try {
    fd = openSync(`/proc/${pid}/stat`, "r");
    return statLine.toString("latin1", 0, readSync(fd, statLine));
  } catch {
    return "";
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    return "";
  }
}
