// What the browser keeps between pages: settings, and the access token.

import { useSyncExternalStore } from "react";

/** What a new tab posts to have the others send it the token. */
const ASK = 0;

interface StoredValue {
  get(): string | null;
  set(value: string | null): void;
  use(): string | null;
}

/** A value that this browser keeps for this origin: in local storage for all of its tabs, or else for this one. */
export function stored(name: string, area: "localStorage" | "sessionStorage" = "localStorage"): StoredValue {
  const key = `dagwright.${name}`;
  const listeners = new Set<() => void>();
  // Where the browser forbids storage, the value lasts as long as the page.
  const attempt = <T>(work: () => T): T | null => {
    try {
      return work();
    } catch {
      return null;
    }
  };
  let value = attempt(() => window[area].getItem(key));
  const take = (next: string | null): void => {
    value = next;
    for (const listener of listeners) listener();
  };
  addEventListener("storage", (event) => event.key === key && take(event.newValue));
  const subscribe = (listener: () => void): (() => void) => {
    listeners.add(listener);
    return () => listeners.delete(listener);
  };
  return {
    get: () => value,
    set(next) {
      attempt(() => (next === null ? window[area].removeItem(key) : window[area].setItem(key, next)));
      take(next);
    },
    use: () => useSyncExternalStore(subscribe, () => value),
  };
}

/**
 * Kept only as long as the tab, since local storage would hand it to whatever program has this port next.
 * Open tabs pass it among themselves, so that a link opens in a new one without it being entered again.
 */
export const token = stored("token", "sessionStorage");

const tabs = new BroadcastChannel("dagwright.token");

export function shareToken(text: string | null): void {
  token.set(text);
  tabs.postMessage(text);
}

/** From the address, which it is moved out of so that a copied link does not carry it, or else from another tab. */
export function findToken(): void {
  const fromAddress = (): void => {
    if (!/^#token=./.test(location.hash)) return;
    shareToken(tokenIn(location.hash));
    history.replaceState(null, "", location.pathname + location.search);
  };
  tabs.onmessage = ({ data }: MessageEvent<string | null | typeof ASK>) => {
    if (data !== ASK) token.set(data);
    else if (token.get()) tabs.postMessage(token.get());
  };
  addEventListener("hashchange", fromAddress);
  fromAddress();
  if (!token.get()) tabs.postMessage(ASK);
}

/** Takes the token itself, or the whole address that the server printed. */
export function tokenIn(text: string): string {
  const encoded = /#token=(\S+)/.exec(text)?.[1];
  return new URLSearchParams(encoded ? `t=${encoded.replaceAll("+", "%2B")}` : "").get("t") ?? text.trim();
}
