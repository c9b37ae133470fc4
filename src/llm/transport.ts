// Sends a model's requests. There are two ways behind `sendRequest`: `node:http`, which is quicker, and `fetch`,
// which honours a proxy and whatever an embedding program has done to it.

import { subscribe } from "node:diagnostics_channel";
import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import type { Socket } from "node:net";
import { pipeline, type Readable } from "node:stream";
import { constants, createBrotliDecompress, createUnzip } from "node:zlib";
import { followRedirects } from "../base/redirects.ts";
import { errorCode } from "../base/user-error.ts";
import { NEVER_PROXIED, type Proxies } from "../values/proxies.ts";

const MOST_REDIRECTS = 20;
/** Each resend uses up one idle connection. The limit is for a server that hangs up on the request itself. */
const MOST_RESENDS = 8;

let isFetchNeeded = true;

/**
 * Lets requests go by `node:http`, which takes less time and memory. Only the program that owns the process can
 * know that nobody has given `fetch` a proxy or wrapped it.
 */
export function allowDirectRequests(): void {
  isFetchNeeded = false;
}

/** Another origin that a redirect names is sent none of the headers, since any of them may be a key. */
export function sendRequest(url: string | URL, init: RequestInit, idleTimeoutMs?: number): Promise<Received> {
  return followRedirects<{ url: string | URL; init: RequestInit }, Received>(
    { url, init },
    {
      limit: MOST_REDIRECTS,
      send: (hop) => sendOnOpenConnection(hop.url, hop.init, idleTimeoutMs),
      headOf: ({ status, headers }) => ({ status, location: headers.get("location") }),
      discard: ({ read }) => readToEnd(read),
      next: (hop, status, to) => ({
        url: to,
        init: redirected(hop.init, status, to.origin === new URL(hop.url).origin),
      }),
      error: (fault) =>
        new Error(
          fault === "too_many"
            ? `more than ${MOST_REDIRECTS} redirects`
            : "a redirect to what is not an HTTP address",
        ),
    },
  );
}

function redirected(init: RequestInit, status: number, isSameOrigin: boolean): RequestInit {
  const given = new Headers(init.headers);
  const headers = isSameOrigin ? given : new Headers([...given].filter(([name]) => name === "content-type"));
  // These two mean that nothing was done. After the others the request may be under way, and must not be repeated.
  if (status >= 307) return { ...init, headers };
  headers.delete("content-type");
  return { headers, signal: init.signal, dispatcher: init.dispatcher };
}

/** A server may close an idle connection just as a request is written to it. That says nothing of its health. */
async function sendOnOpenConnection(
  url: string | URL,
  init: RequestInit,
  idleTimeoutMs?: number,
): Promise<Received> {
  for (let resends = 0; ; resends++) {
    try {
      return await sendOnce(url, init, idleTimeoutMs);
    } catch (error) {
      if (resends === MOST_RESENDS || !isClosedConnection(error)) throw error;
    }
  }
}

async function sendOnce(url: string | URL, init: RequestInit, idleTimeoutMs?: number): Promise<Received> {
  const direct = isFetchNeeded || init.dispatcher ? undefined : await sendDirectly(url, init);
  return direct ?? sendByFetch(url, init, idleTimeoutMs);
}

/** A response whose body has yet to be read. */
export interface Received {
  readonly status: number;
  readonly headers: Headers;
  /** The next piece of the body, or undefined at its end. */
  read(): Promise<Uint8Array | undefined>;
}

export async function readToEnd(read: Received["read"]): Promise<Buffer> {
  const pieces: Uint8Array[] = [];
  for (let piece = await read(); piece; piece = await read()) pieces.push(piece);
  return Buffer.concat(pieces);
}

const CLOSED_CODES = ["ECONNRESET", "EPIPE", "UND_ERR_SOCKET"];

const noted = new WeakSet<Error>();

/**
 * Notes the failure of a request that was written to a kept-alive connection, if the server closed that without
 * a byte of reply. `bytesBefore` is what the socket had read when the request began.
 */
function noteFailureOnReuse(error: Error, socket: Socket, bytesBefore: number): void {
  if (socket.bytesRead === bytesBefore && CLOSED_CODES.includes(errorCode(error) ?? "")) noted.add(error);
}

/** Whether a request failed only because the server had dropped its idle connection. */
function isClosedConnection(error: unknown): boolean {
  return error instanceof Error && (noted.has(error) || isClosedConnection(error.cause));
}

// These limits are those of `fetch`. The agent's `timeout` closes only a connection that is not in use.
const CONNECT_TIMEOUT_MS = 10_000;
const POOL = { keepAlive: true, keepAliveMsecs: 60_000, timeout: 4000 };
/** Without `accept-encoding`, a server may use any compression. */
const DEFAULT_HEADERS = { accept: "*/*", "accept-encoding": "identity" };

const agents = new Map<string, Agent>([["http:", new Agent(POOL)]]);

/** Undefined for what `fetch` has rules of its own for: a password in the URL, or a body that is not text. */
export async function sendDirectly(
  input: string | URL,
  { method, headers, body, signal }: RequestInit,
): Promise<Received | undefined> {
  if (typeof body !== "string") return undefined;
  const url = new URL(input);
  if (url.protocol === "https:" && !agents.has("https:"))
    agents.set("https:", new (await import("node:https")).Agent(POOL));
  const agent = agents.get(url.protocol);
  if (!agent || url.username || url.password) return undefined;

  const given = Object.fromEntries(headers instanceof Headers ? headers : new Headers(headers));
  signal?.throwIfAborted();
  const sent = request(url, { method, agent, headers: { ...DEFAULT_HEADERS, ...given } });
  limitConnecting(sent, url.protocol === "https:" ? "secureConnect" : "connect");
  sent.once("socket", (socket) => {
    const { bytesRead } = socket;
    if (sent.reusedSocket) sent.once("error", (error) => noteFailureOnReuse(error, socket, bytesRead));
  });
  // Not Node's `signal` option: if the reply has all arrived, that raises an error on a socket that nobody listens to.
  let abandon = (): unknown => sent.destroy();
  signal?.addEventListener("abort", () => abandon(), { once: true });
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    // As bytes, or Node would write the headers in the body's encoding.
    sent.on("response", resolve).on("error", reject).end(Buffer.from(body));
  });
  const read = readerOf(response);
  // A connection can be used again once its reply has been read to the end.
  abandon = () => (response.complete ? readToEnd(read).catch(() => {}) : sent.destroy());
  return {
    status: response.statusCode ?? 0,
    headers: new Headers(Object.entries(response.headers).map(([name, value]) => [name, String(value)])),
    read,
  };
}

function readerOf(response: IncomingMessage): Received["read"] {
  const pieces = decoded(response)[Symbol.asyncIterator]();
  return () =>
    pieces.next().then(
      ({ value }) => value,
      // All that Node says of a body that is cut off is "aborted".
      (error: Error) => Promise.reject(error.message === "aborted" ? new Error("other side closed") : error),
    );
}

function limitConnecting(sent: ClientRequest, connected: string): void {
  if (sent.reusedSocket) return;
  const late = (): unknown => sent.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_MS / 1000} s`));
  const timer = setTimeout(late, CONNECT_TIMEOUT_MS);
  const stop = (): void => clearTimeout(timer);
  sent
    .once("close", stop)
    .once("socket", (socket) => (socket.connecting ? socket.once(connected, stop) : stop()));
}

/** No compression is asked for, but a gateway may use it all the same. */
function decoded(response: IncomingMessage): Readable {
  const encoding = response.headers["content-encoding"]?.toLowerCase() ?? "";
  if (!/^(br|deflate|(x-)?gzip)$/.test(encoding)) return response;
  // As with `fetch`, the data need not be closed: an empty body is not, and HTTP itself tells of one that is cut off.
  const decoder =
    encoding === "br"
      ? createBrotliDecompress({ finishFlush: constants.BROTLI_OPERATION_FLUSH })
      : createUnzip({ finishFlush: constants.Z_SYNC_FLUSH });
  // A failure reaches whoever reads the result.
  return pipeline(response, decoder, () => {});
}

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
async function sendByFetch(url: string | URL, init: RequestInit, idleTimeoutMs = 0): Promise<Received> {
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

export type Dispatcher = RequestInit["dispatcher"];

/** Kept, so that conversations share connections. One that is idle does not keep the process alive. */
const proxyAgents = new Map<string, Dispatcher>();

/** Undefined where no proxy can apply, which spares loading undici. */
export async function proxyDispatcher(url: string, readProxies?: () => Proxies): Promise<Dispatcher> {
  const proxies = NEVER_PROXIED.includes(new URL(url).hostname) ? undefined : readProxies?.();
  if (!proxies?.httpProxy && !proxies?.httpsProxy) return undefined;
  const { EnvHttpProxyAgent } = await import("undici");
  const key = JSON.stringify(proxies);
  // Node's types describe the undici that it bundles.
  if (!proxyAgents.has(key)) proxyAgents.set(key, new EnvHttpProxyAgent(proxies) as unknown as Dispatcher);
  return proxyAgents.get(key);
}
