import { createReadStream } from "node:fs";
import { STATUS_CODES } from "node:http";
import { Readable } from "node:stream";
import { type Dispatcher, EnvHttpProxyAgent } from "undici";
import { followRedirects } from "../../base/redirects.ts";
import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { BodyPart } from "../../values/http.ts";
import { proxiesOf } from "../../values/proxies.ts";
import type { HttpRequest } from "./request.ts";

const MOST_REDIRECTS = 10;

/** Any other header may be a credential, whatever its name. */
const HARMLESS_HEADERS = new Set(["accept", "accept-encoding", "accept-language", "range", "user-agent"]);

export type HttpResponse = Dispatcher.ResponseData;

/** One step's connections. It sets no time limit of its own beyond connecting. */
export class HttpClient {
  readonly #agent: Dispatcher;

  constructor({ scope, hostVariable }: StepContext, skipTlsVerify: boolean) {
    this.#agent = new EnvHttpProxyAgent({
      ...proxiesOf(scope, hostVariable),
      connect: { rejectUnauthorized: !skipTlsVerify },
      headersTimeout: 0,
      bodyTimeout: 0,
    });
  }

  /** Sends `first` and follows redirects, until a response is no redirect or has the status `stopAt`. */
  send(first: HttpRequest, signal: AbortSignal, stopAt?: number): Promise<HttpResponse> {
    return followRedirects<HttpRequest, HttpResponse>(first, {
      limit: MOST_REDIRECTS,
      send: (request) => this.#sendOnce(request, signal),
      headOf: ({ statusCode: status, headers }) =>
        status === stopAt ? undefined : { status, location: headers.location },
      discard,
      next: redirected,
      error: (fault, { origin }) =>
        new UserError(
          fault === "too_many"
            ? `${origin} redirected more than ${MOST_REDIRECTS} times. Check the address, and whether it needs a login.`
            : `${origin} redirected to something that is not an HTTP address. Check the address.`,
        ),
    });
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  #sendOnce({ method, url, headers, body }: HttpRequest, signal: AbortSignal): Promise<HttpResponse> {
    const { origin, pathname, search } = new URL(url);
    // Header text is written as Latin-1, so this sends its UTF-8 bytes.
    const lines = [...headers].map(([name, text]) => [name, Buffer.from(text).toString("latin1")]);
    const size = body?.reduce((sum, part) => sum + ("path" in part ? part.size : part.length), 0);
    if (size !== undefined) lines.push(["content-length", String(size)]);
    return this.#agent.request({
      origin,
      path: pathname + search,
      method,
      headers: Object.fromEntries(lines),
      body: body && Readable.from(bytesOf(body), { objectMode: false }),
      signal,
    });
  }
}

export function discard({ body }: HttpResponse): void {
  body.on("error", () => {}).destroy();
}

/** Such as `404 Not Found`. The server's own wording is not used, as it is outside text. */
export function statusLine({ statusCode }: HttpResponse): string {
  return `${statusCode} ${STATUS_CODES[statusCode] ?? ""}`.trim();
}

async function* bytesOf(parts: readonly BodyPart[]): AsyncGenerator<Buffer> {
  for (const part of parts) {
    if (!("path" in part)) yield part;
    // A file that is still growing, such as a log, is sent as long as it was.
    else if (part.size > 0) yield* createReadStream(part.path, { end: part.size - 1 });
  }
}

/** The request that a redirect asks for. Another origin gets neither the credentials nor the body. */
function redirected(request: HttpRequest, status: number, to: URL): HttpRequest {
  const from = new URL(request.url);
  const becomesGet = status === 303 ? request.method !== "HEAD" : status < 303 && request.method === "POST";
  const body = becomesGet ? undefined : request.body;
  const sameOrigin = to.origin === from.origin;
  if (body && !sameOrigin) {
    throw new UserError(
      `${from.origin} asked for the body to be sent on to ${to.origin}, which was not done. If you trust that host, use its address.`,
    );
  }
  const headers = [...request.headers].filter(([name]) =>
    sameOrigin ? !(becomesGet && name.startsWith("content-")) : HARMLESS_HEADERS.has(name),
  );
  return {
    method: becomesGet ? "GET" : request.method,
    url: to.origin + to.pathname + to.search,
    headers: new Map(headers),
    body,
  };
}

/** Names the origin only: the rest of an address may hold a token. */
export function explainHttpFailure(error: unknown, url: string): string {
  if (error instanceof UserError) return error.message;
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  return `The request to ${new URL(url).origin} failed: ${errorMessage(cause).trim()}. ${remedy(errorCode(cause) ?? "")}`;
}

function remedy(code: string): string {
  if (code === "ENOTFOUND" || code === "EAI_AGAIN") return "Check the host's name.";
  if (/CERT|UNABLE_TO_VERIFY/.test(code))
    return "Name the certificate's issuer in NODE_EXTRA_CA_CERTS, or set skip_tls_verify to accept any.";
  if (code.startsWith("ERR_SSL") || code === "EPROTO") return "Check that this port speaks HTTPS.";
  if (/ECONNREFUSED|UNREACH|TIMEOUT|TIMEDOUT/.test(code))
    return "Check the host and the port, and that the server is running.";
  if (/INVALID_ARG|NOT_SUPPORTED/.test(code)) return "Check the method and the headers.";
  return "Check the server, or give the step a retry_policy.";
}
