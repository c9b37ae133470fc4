import { setTimeout as sleep } from "node:timers/promises";
import { hasMark, listProcesses, type ProcessInfo, send } from "./process-table.ts";

export interface Termination {
  /** Processes that lead a session and a group of their own, as a step's first process does. */
  readonly leaders: readonly number[];
  /** Also ends every process whose mark starts with this. */
  readonly mark: string;
  readonly signal: NodeJS.Signals;
  readonly graceMs: number;
  /** Cuts the grace time short. */
  readonly force: AbortSignal;
}

const POLL_MS = 25;
/** A process that outlives SIGKILL this long is stuck in the kernel or belongs to another user. */
const KILL_PATIENCE_MS = 2000;

/** Signals the processes and all that they started, and kills those that outlast the grace time. */
export async function terminate(termination: Termination): Promise<void> {
  const targets = tracker(termination);
  let left = targets();
  for (const target of left) send(target, termination.signal);
  // One that is suspended acts on a signal only when it goes on.
  for (const target of left) send(target, "SIGCONT");
  const killAt = Date.now() + termination.graceMs;
  while (left.length > 0 && Date.now() < killAt && !termination.force.aborted) {
    await sleep(POLL_MS);
    left = targets();
  }
  const giveUpAt = Date.now() + KILL_PATIENCE_MS;
  while (left.length > 0 && Date.now() < giveUpAt) {
    for (const target of left) send(target, "SIGKILL");
    await sleep(POLL_MS);
    left = targets();
  }
}

/** Gives what is still alive, as arguments for `kill`. A process once found is kept, even after its parent ends. */
function tracker({ leaders, mark }: Termination): () => number[] {
  const known = new Map<number, string>();
  return () => {
    const all = listProcesses();
    if (!all) return leaders.map((pid) => -pid).filter((group) => send(group, 0));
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
