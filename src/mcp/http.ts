import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  createMcpHandler,
  isLegacyRequest,
  type Server,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { errorMessage } from "../base/user-error.ts";
import { Gate, type GateOptions, newToken } from "../http-server/gate.ts";
import { closeServer, listen, readBody } from "../http-server/listen.ts";
import { bearerToken } from "../values/header.ts";
import type { McpService, OpenTransport } from "./service.ts";

const PATH = "/mcp";
/** Many clients leave without a word, so beyond this the longest idle session makes room. */
const MOST_SESSIONS = 256;

export interface HttpSettings extends GateOptions {
  readonly port: number;
  /** One is made up and shown if this is unset or empty. */
  readonly token: string | undefined;
}

interface Session {
  readonly server: Server;
  readonly transport: WebStandardStreamableHTTPServerTransport;
  /** Those whose response is still open. Holding a request also keeps its signal working. */
  readonly requests: Set<Request>;
}

export async function openHttp(
  service: McpService,
  settings: HttpSettings,
  note: (text: string) => void,
): Promise<OpenTransport> {
  const token = settings.token?.trim() || newToken();
  const gate = new Gate(settings, token);
  const sessions = new LegacySessions(service);
  const modern = createMcpHandler(({ era }) => service.newServer(era), { legacy: "reject" });

  async function respond(
    incoming: IncomingMessage,
    closed: AbortSignal,
    cutOff: AbortSignal,
  ): Promise<Response> {
    const refused = checkHeaders(incoming, gate);
    if (refused) return refused;
    const body = await readBody(incoming);
    if (!body) return refusal(413, "The request exceeds the limit of 1 MiB. Send less in each call.");
    const { method, headersDistinct } = incoming;
    const request = new Request(`http://${incoming.headers.host}${PATH}`, {
      method,
      headers: Object.entries(headersDistinct).map(([name, values = []]): [string, string] => [
        name,
        values.join(", "),
      ]),
      body: method === "POST" ? new Uint8Array(body) : undefined,
      signal: cutOff,
    });
    return (await isLegacyRequest(request)) ? sessions.fetch(request, closed) : modern.fetch(request);
  }

  const server = createServer((incoming, outgoing) => {
    const [closed, cutOff] = [new AbortController(), new AbortController()];
    outgoing.once("close", () => {
      if (!outgoing.writableFinished) cutOff.abort();
      closed.abort();
    });
    respond(incoming, closed.signal, cutOff.signal)
      .catch((error: unknown) => refusal(400, errorMessage(error)))
      .then((response) => send(response, outgoing))
      .catch(() => outgoing.destroy());
  });
  const url = await listen(server, settings, note);
  if (token !== settings.token?.trim())
    note(`Token: ${token}\nSet DAGWRIGHT_TOKEN to keep one across starts.`);
  return {
    address: url + PATH,
    toolsChanged() {
      modern.notify.toolsChanged();
      sessions.toolsChanged();
    },
    close: () => closeServer(server, Promise.all([modern.close(), sessions.close()])),
  };
}

function checkHeaders({ headers, url = "" }: IncomingMessage, gate: Gate): Response | undefined {
  const foreign = gate.foreignName(headers);
  if (foreign) return refusal(403, foreign);
  if (!gate.admits(bearerToken(headers.authorization))) {
    const remedy =
      'Send "Authorization: Bearer TOKEN", with DAGWRIGHT_TOKEN or the token shown at the start.';
    return refusal(401, `The token is missing or wrong. ${remedy}`, { "www-authenticate": "Bearer" });
  }
  return url.split("?")[0] === PATH ? undefined : refusal(404, `MCP is served at ${PATH}.`);
}

async function send({ status, headers, body }: Response, outgoing: ServerResponse): Promise<void> {
  outgoing.writeHead(status, Object.fromEntries(headers)).flushHeaders();
  if (body) await pipeline(Readable.fromWeb(body), outgoing);
  else outgoing.end();
}

/** HTTP clients of the protocol before 2026, which need a session to cancel, be asked and hear of changes. */
class LegacySessions {
  readonly #service: McpService;
  /** The least recently used first. */
  readonly #open = new Map<string, Session>();

  constructor(service: McpService) {
    this.#service = service;
  }

  /** `closed` is aborted once the response has ended, however it did. */
  async fetch(request: Request, closed: AbortSignal): Promise<Response> {
    const id = request.headers.get("mcp-session-id");
    const session = id === null ? await this.#begin() : this.#open.get(id);
    if (!session) return refusal(404, "The session has ended. Connect again.");
    if (id !== null && this.#open.delete(id)) this.#open.set(id, session);
    if (!closed.aborted) session.requests.add(request);
    closed.addEventListener("abort", () => session.requests.delete(request));
    return session.transport.handleRequest(request);
  }

  toolsChanged(): void {
    for (const { server } of this.#open.values()) server.sendToolListChanged().catch(() => {});
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open.values()].map(({ server }) => server.close()));
  }

  /** It is kept only if the request turns out to be `initialize`. */
  async #begin(): Promise<Session> {
    const server = this.#service.newServer("legacy");
    const transport = new WebStandardStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: async (id) => {
        const idle = [...this.#open.values()].find(({ requests }) => requests.size === 0);
        if (this.#open.size >= MOST_SESSIONS) await idle?.server.close();
        this.#open.set(id, session);
        server.onclose = () => this.#open.delete(id);
      },
    });
    const session: Session = { server, transport, requests: new Set() };
    await server.connect(transport);
    return session;
  }
}

function refusal(status: number, message: string, headers: Record<string, string> = {}): Response {
  return Response.json({ jsonrpc: "2.0", id: null, error: { code: -32000, message } }, { status, headers });
}
