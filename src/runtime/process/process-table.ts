import { closeSync, openSync, readdirSync, readFileSync, readSync } from "node:fs";
import { libc } from "./libc.ts";

/** Every process of a step carries this variable, which finds those that have left its group. */
export const MARK_VARIABLE = "DAGWRIGHT_PROCESS_MARK";

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  /** With the pid, this names one process for good, although pids are reused. */
  readonly since: string;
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
export function listProcesses(): ProcessInfo[] | undefined {
  if (!processInfo(process.pid)) return undefined;
  return readdirSync("/proc").flatMap((name) => {
    const pid = Number(name);
    return (pid > 0 && pid !== process.pid && processInfo(pid)) || [];
  });
}

/** What a session's leader left running when it ended. The table is read only if its group has members. */
export function survivorsOf(leader: number): number[] {
  // Nearly always there are none, and Node would make an error of that.
  const calls = libc();
  if (calls ? calls.kill(-leader, 0) !== 0 : !send(-leader, 0)) return [];
  return (listProcesses() ?? []).filter(({ session }) => session === leader).map(({ pid }) => pid);
}

export function send(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

export function hasMark(pid: number, prefix: string): boolean {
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
