import { interruption } from "../../base/async.ts";
import type { Executor, OutputSink } from "../../runtime/executor.ts";
import { MASK } from "../../values/secrets.ts";
import { Options } from "../options.ts";
import { HttpClient, type HttpResponse, statusLine } from "./client.ts";
import { download } from "./download.ts";
import { explainFailure } from "./failure.ts";
import { type HttpRequest, readRequest } from "./request.ts";
import { bodyAsJson, headOf, jsonReport, printBody } from "./response.ts";

const CREDENTIAL = /auth|cookie|token|key|secret|password|signature|session/i;

export const sendRequest: Executor = async (context) => {
  const { stdout, stderr } = context;
  const options = Options.of(context);
  const request = readRequest(options, context.scope);
  const { origin } = new URL(request.url);
  const file = options.path("output");
  const asJson = options.choice("format", ["text", "json"]) === "json" || options.flag("json");
  const [silent, debug] = [options.flag("silent"), options.flag("debug")];
  const seconds = options.number("timeout");

  const client = new HttpClient(context, options.flag("skip_tls_verify") ?? false);
  const limit = interruption([context.signal], seconds);
  try {
    if (debug) logRequest(request, stderr);
    const response = await client.send(request, limit.signal);
    // Without a listener, a connection that breaks before the body is read would end the process.
    response.body.on("error", () => {});
    if (debug) logResponse(response, stderr);
    const ok = response.statusCode >= 200 && response.statusCode < 300;
    if (!asJson && !silent) stdout.write(headOf(response));
    // An error page goes to the log, and never replaces the file.
    const saved = ok && file !== undefined;
    if (saved) await download(response.body, file);
    if (asJson)
      stdout.write(jsonReport(response, saved ? "null" : await bodyAsJson(response, request.method)));
    else if (!saved) await printBody(response, request.method, stdout);
    if (ok) return { outside: true };
    return {
      exitCode: 1,
      error: `${request.method} ${origin} answered ${statusLine(response)}.`,
      outside: true,
    };
  } catch (error) {
    const late = `${origin} did not finish answering in ${seconds}s. Raise "timeout", or check the server.`;
    return {
      exitCode: 1,
      error: limit.timedOut() ? late : explainFailure(error, request.url),
      outside: true,
    };
  } finally {
    limit.dispose();
    await client.close();
  }
};

function logRequest({ method, url, headers }: HttpRequest, log: OutputSink): void {
  log.write(`> ${method} ${url}\n${headerLines(">", [...headers])}`);
}

function logResponse(response: HttpResponse, log: OutputSink): void {
  log.write(`< ${statusLine(response)}\n${headerLines("<", Object.entries(response.headers))}`);
}

function headerLines(arrow: string, headers: readonly [string, unknown][]): string {
  return headers
    .map(([name, value]) => `${arrow} ${name}: ${CREDENTIAL.test(name) ? MASK : value}\n`)
    .join("");
}
