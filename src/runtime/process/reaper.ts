import type { Libc } from "./libc.ts";

/** How a process ended: with a code, by a signal's number, or in a way that somebody else has collected. */
export type Exit = { readonly code: number } | { readonly signal: number } | { readonly unknown: true };

const WNOHANG = 1;
/** The timer keeps this process alive for its children, and serves if a host program removes our listener. */
const BACKSTOP_MS = 500;

const waiting = new Map<number, (exit: Exit) => void>();
const status = new Int32Array(1);
let listening: { readonly check: () => void; readonly backstop: NodeJS.Timeout } | undefined;

/** To be called before a child starts, so that its end cannot go unheard. */
export function listenForEnds(calls: Libc): void {
  if (listening) return;
  const check = (): void => collect(calls);
  process.on("SIGCHLD", check);
  listening = { check, backstop: setInterval(check, BACKSTOP_MS).unref() };
}

/** For the end of a run, so that a host program is left as it was. */
export function stopListeningIfIdle(): void {
  if (!listening || waiting.size > 0) return;
  process.off("SIGCHLD", listening.check);
  clearInterval(listening.backstop);
  listening = undefined;
}

/** Waits for a child that Node does not know of. Node waits only for its own, and we only for ours. */
export function reap(pid: number): Promise<Exit> {
  listening?.backstop.ref();
  return new Promise((resolve) => waiting.set(pid, resolve));
}

function collect(calls: Libc): void {
  for (const [pid, resolve] of waiting) {
    const found = calls.wait(pid, status, WNOHANG);
    if (found === 0) continue;
    waiting.delete(pid);
    resolve(found === pid ? decode(status[0] as number) : { unknown: true });
  }
  if (waiting.size === 0) listening?.backstop.unref();
}

function decode(packed: number): Exit {
  const signal = packed & 0x7f;
  return signal === 0 ? { code: (packed >> 8) & 0xff } : { signal };
}
