import {
  INTERNAL_ERROR,
  isJSONRPCRequest,
  SdkHttpError,
  StreamableHTTPClientTransport,
} from "@modelcontextprotocol/client";
import { UserError } from "../../base/user-error.ts";
import { MAX_MESSAGE_BYTES, TOO_LARGE } from "./process-transport.ts";
import type { McpEndpoint } from "./server.ts";

export const HUNG_UP = "closed the connection without an answer";
const PARTING_MS = 1000;
const UNKNOWN_SESSION =
  /(?:no valid|no active|no such|invalid|unknown|expired|missing|no transport found for)[\w -]{0,16}session|session.{0,60}(?:not[ _]found|not exist|expired|invalid|unknown|terminated)|not initiali[sz]ed/i;

export class HttpTransport extends StreamableHTTPClientTransport {
  /** Messages that expect no answer, such as a cancellation, and are still on their way. */
  readonly #notices = new Set<Promise<void>>();

  constructor({ url, fetch }: McpEndpoint) {
    super(new URL(url), { fetch: async (...request) => bounded(await fetch(...request)) });
  }

  override send(...[message, options]: Parameters<StreamableHTTPClientTransport["send"]>): Promise<void> {
    if (!isJSONRPCRequest(message)) {
      const sent = super.send(message, options).finally(() => this.#notices.delete(sent));
      this.#notices.add(sent);
      return sent;
    }
    // The client would wait for ever on a stream that has ended. It ignores this if the answer did come.
    const onRequestStreamEnd = (): void =>
      this.onmessage?.({ jsonrpc: "2.0", id: message.id, error: { code: INTERNAL_ERROR, message: HUNG_UP } });
    return super.send(message, { ...options, onRequestStreamEnd });
  }

  /** Whether the server turned a request away for its session id, and so never passed it to a tool. */
  isExpiry(error: unknown): boolean {
    if (this.sessionId === undefined || !(error instanceof SdkHttpError)) return false;
    // The protocol asks for 404, but many servers choose another status and say why.
    return (
      error.status === 404 || ([400, 401, 410].includes(error.status) && UNKNOWN_SESSION.test(error.message))
    );
  }

  override async close(): Promise<void> {
    const timer = setTimeout(() => void super.close(), PARTING_MS);
    await Promise.allSettled(this.#notices);
    await this.terminateSession().catch(() => {});
    clearTimeout(timer);
    await super.close();
  }
}

function bounded(response: Response): Response {
  let bytes = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      bytes += chunk.length;
      if (bytes > MAX_MESSAGE_BYTES) throw new UserError(`It ${TOO_LARGE}.`);
      controller.enqueue(chunk);
    },
  });
  return response.body ? new Response(response.body.pipeThrough(counter), response) : response;
}
