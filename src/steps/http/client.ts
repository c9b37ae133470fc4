import { createReadStream } from "node:fs";
import { STATUS_CODES } from "node:http";
import { Readable } from "node:stream";
import { type Dispatcher, EnvHttpProxyAgent } from "undici";
import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { BodyPart } from "../../values/http.ts";
import { proxiesOf } from "../../values/proxies.ts";
import { redirected } from "./redirect.ts";
import type { HttpRequest } from "./request.ts";

export type HttpResponse = Dispatcher.ResponseData;

const MOST_REDIRECTS = 10;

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

  /** Sends `first` and follows redirects, until an answer is no redirect or has the status `stopAt`. */
  async send(first: HttpRequest, signal: AbortSignal, stopAt?: number): Promise<HttpResponse> {
    let request = first;
    for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
      const response = await this.#sendOnce(request, signal);
      const { statusCode, headers } = response;
      const isRedirect = [301, 302, 303, 307, 308].includes(statusCode) && statusCode !== stopAt;
      if (!isRedirect || typeof headers.location !== "string") return response;
      discard(response);
      request = redirected(request, statusCode, headers.location);
    }
    throw new UserError(
      `${new URL(first.url).origin} redirected more than ${MOST_REDIRECTS} times. Check the address, and whether it needs a login.`,
    );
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
