import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import { pipeline, type Readable } from "node:stream";
import { constants, createBrotliDecompress, createUnzip } from "node:zlib";
import { noteFailureOnReuse } from "./closed-connection.ts";
import { type Received, readToEnd } from "./received.ts";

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
