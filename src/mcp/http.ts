import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createMcpHandler, isLegacyRequest } from "@modelcontextprotocol/server";
import { errorMessage } from "../base/user-error.ts";
import { Gate, type GateOptions, newToken } from "../http-server/gate.ts";
import { closeServer, listen, readBody } from "../http-server/listen.ts";
import { bearerToken } from "../values/header.ts";
import type { Front } from "./front.ts";
import type { Service } from "./service.ts";
import { refusal, Sessions } from "./sessions.ts";

const PATH = "/mcp";

export interface HttpSetting extends GateOptions {
  readonly port: number;
  /** One is made up and shown if this is unset or empty. */
  readonly token: string | undefined;
}

export async function openHttp(
  service: Service,
  setting: HttpSetting,
  note: (text: string) => void,
): Promise<Front> {
  const token = setting.token?.trim() || newToken();
  const gate = new Gate(setting, token);
  const sessions = new Sessions(service);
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
  const url = await listen(server, setting, note);
  if (token !== setting.token?.trim())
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
