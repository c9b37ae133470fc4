import { pipeline as chain, type Readable } from "node:stream";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import { tryParseJson } from "../../base/json.ts";
import { UserError } from "../../base/user-error.ts";
import type { OutputSink } from "../../runtime/executor.ts";
import { Capture } from "../../runtime/process/capture.ts";
import { type HttpResponse, statusLine } from "./client.ts";

const JSON_BODY_LIMIT_MIB = 32;

/** The status line, the headers and an empty line. */
export function headOf(response: HttpResponse): string {
  const lines = headersOf(response).flatMap(([name, values]) => values.map((value) => `${name}: ${value}\n`));
  return `${statusLine(response)}\n${lines.join("")}\n`;
}

export async function printBody(response: HttpResponse, method: string, sink: OutputSink): Promise<void> {
  for await (const chunk of decoded(response, method)) sink.write(chunk);
}

/** The body as a JSON value: itself where it is JSON, spelled as it came so that long numbers survive; else a string. */
export async function bodyAsJson(response: HttpResponse, method: string): Promise<string> {
  const capture = new Capture(JSON_BODY_LIMIT_MIB * 2 ** 20);
  for await (const chunk of decoded(response, method)) {
    capture.write(chunk);
    if (!capture.overflowed) continue;
    throw new UserError(
      `The response is over ${JSON_BODY_LIMIT_MIB} MiB, the limit of format: json. Save it with "output", or print it with "silent".`,
    );
  }
  const text = capture.text().replace(/^\uFEFF/, "");
  return tryParseJson(text) === undefined ? JSON.stringify(text) : text.trim();
}

export function jsonReport(response: HttpResponse, bodyJson: string): string {
  const headers = JSON.stringify(Object.fromEntries(headersOf(response)));
  return `{"status_code":${response.statusCode},"headers":${headers},"body":${bodyJson}}\n`;
}

function headersOf({ headers }: HttpResponse): [string, string[]][] {
  return Object.entries(headers).map(([name, value]) => [
    name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase()),
    [value ?? []].flat(),
  ]);
}

function decoded({ body, headers, statusCode }: HttpResponse, method: string): Readable {
  const encoding = String(headers["content-encoding"]).toLowerCase();
  const isEmpty = method === "HEAD" || [204, 304].includes(statusCode) || headers["content-length"] === "0";
  if (isEmpty || !["gzip", "deflate", "br"].includes(encoding)) return body;
  // A failure of either stream reaches whoever reads the last.
  return chain(body, encoding === "br" ? createBrotliDecompress() : createUnzip(), () => {});
}
