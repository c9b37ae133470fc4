// What the browser keeps between pages: settings, and the access token.

import { useSyncExternalStore } from "react";

/** What a new tab posts to have the others send it the token. */
const ASK = 0;

/** A value outside React. A component that reads it with `use` is drawn again when it is set. */
interface Observable<T> {
  get(): T;
  set(value: T): void;
  use(): T;
}

export function observable<T>(initial: T): Observable<T> {
  let value = initial;
  const listeners = new Set<() => void>();
  const subscribe = (listener: () => void): (() => void) => {
    listeners.add(listener);
    return () => listeners.delete(listener);
  };
  return {
    get: () => value,
    set(next) {
      value = next;
      for (const listener of listeners) listener();
    },
    use: () => useSyncExternalStore(subscribe, () => value),
  };
}

/** A value that this browser keeps for this origin: in local storage for all of its tabs, or else for this one. */
export function stored(
  name: string,
  area: "localStorage" | "sessionStorage" = "localStorage",
): Observable<string | null> {
  const key = `dagwright.${name}`;
  // Where the browser forbids storage, the value lasts as long as the page.
  const attempt = <T>(work: () => T): T | null => {
    try {
      return work();
    } catch {
      return null;
    }
  };
  const value = observable(attempt(() => window[area].getItem(key)));
  addEventListener("storage", (event) => event.key === key && value.set(event.newValue));
  return {
    ...value,
    set(next) {
      attempt(() => (next === null ? window[area].removeItem(key) : window[area].setItem(key, next)));
      value.set(next);
    },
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
