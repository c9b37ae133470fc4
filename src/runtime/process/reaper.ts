import type { Libc } from "./libc.ts";

/** How a process ended: with a code, by a signal's number, or in a way that somebody else has collected. */
export type Exit = { readonly code: number } | { readonly signal: number } | { readonly unknown: true };

const WNOHANG = 1;
/** A signal listener does not keep this process alive for its children, so a timer does. */
const RECHECK_MS = 1000;

const waiting = new Map<number, (exit: Exit) => void>();
const status = new Int32Array(1);
let keepAlive: NodeJS.Timeout | undefined;

/** To be called before a child starts, so that its end cannot go unheard. */
export function listenForEnds(calls: Libc): void {
  if (keepAlive) return;
  const check = (): void => collect(calls);
  process.on("SIGCHLD", check);
  keepAlive = setInterval(check, RECHECK_MS).unref();
}

/** Waits for a child that Node does not know of. Node waits only for its own, and we only for ours. */
export function reap(pid: number): Promise<Exit> {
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
