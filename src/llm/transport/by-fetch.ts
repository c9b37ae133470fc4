import { subscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import { noteFailureOnReuse } from "./closed-connection.ts";
import type { Dispatcher } from "./proxy.ts";
import type { Received } from "./received.ts";

type Dispatching = Pick<NonNullable<Dispatcher>, "dispatch">;

/** After this much silence, `fetch` gives up unless it is told otherwise. */
const FETCH_TIMEOUT_MS = 300_000;
/** Where Node's `fetch` finds its dispatcher. Undici 8 changed the interface, and with it the key. */
const GLOBAL_DISPATCHER = Symbol.for(
  `undici.globalDispatcher.${Number.parseInt(process.versions.undici ?? "", 10) >= 8 ? 2 : 1}`,
);

const usedSockets = new WeakSet<Socket>();
const onUsedSocket = new WeakMap<object, { socket: Socket; bytesRead: number }>();

// An error from `fetch` does not tell whether its connection had been used before. These messages do.
subscribe("undici:client:sendHeaders", (message) => {
  const { request, socket } = message as { request: object; socket: Socket };
  if (usedSockets.has(socket)) onUsedSocket.set(request, { socket, bytesRead: socket.bytesRead });
  usedSockets.add(socket);
});
subscribe("undici:request:error", (message) => {
  const { request, error } = message as { request: object; error: Error };
  const used = onUsedSocket.get(request);
  if (used) noteFailureOnReuse(error, used.socket, used.bytesRead);
});

/** The caller keeps the time, and `idleTimeoutMs` is how long it is ready to wait. */
export async function sendByFetch(
  url: string | URL,
  init: RequestInit,
  idleTimeoutMs = 0,
): Promise<Received> {
  const dispatcher = idleTimeoutMs > FETCH_TIMEOUT_MS ? withoutTimeouts(init.dispatcher) : init.dispatcher;
  const { status, headers, body } = await fetch(url, { ...init, dispatcher, redirect: "manual" });
  const reader = body?.getReader();
  return { status, headers, read: async () => (await reader?.read())?.value };
}

/** Wraps the dispatcher that would be used anyway, which an embedding program may have given a proxy or certificates. */
function withoutTimeouts(proxy: Dispatcher): Dispatcher {
  const wrapper: Dispatching = {
    dispatch(options, handler) {
      const dispatcher: Dispatching = proxy ?? Reflect.get(globalThis, GLOBAL_DISPATCHER);
      return dispatcher.dispatch({ ...options, headersTimeout: 0, bodyTimeout: 0 }, handler);
    },
  };
  return wrapper as Dispatcher;
}
