import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { Server, ServerCredentials, type ServerUnaryCall, type sendUnaryData } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";

export interface ReceivedSpan {
  traceId: string;
  id: string;
  parent: string;
  name: string;
  kind: number;
  failed: boolean;
  attributes: Record<string, unknown>;
  resource: Record<string, unknown>;
}

/** Takes OTLP on loopback, over HTTP and gRPC. With `silent`, it never answers over HTTP. A concurrent test gives its `context`. */
export async function startCollector({ silent = false, context = { onTestFinished } } = {}) {
  const requests: { path?: string; headers: Record<string, unknown>; body: Buffer }[] = [];
  const http = createServer(async (request, response) => {
    requests.push({ path: request.url, headers: request.headers, body: await buffer(request) });
    if (!silent) response.end();
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  const grpc = new Server();
  const same = (bytes: Buffer) => bytes;
  const receive = (call: ServerUnaryCall<Buffer, Buffer>, done: sendUnaryData<Buffer>) => {
    requests.push({ headers: call.metadata.getMap(), body: call.request });
    done(null, Buffer.alloc(0));
  };
  grpc.register("/opentelemetry.proto.collector.trace.v1.TraceService/Export", receive, same, same, "unary");
  const grpcPort = await new Promise((resolve) =>
    grpc.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, port) => resolve(port)),
  );
  const close = () => {
    grpc.forceShutdown();
    http.close().closeAllConnections();
  };
  context.onTestFinished(close);
  return {
    url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`,
    grpcAddress: `127.0.0.1:${grpcPort}`,
    requests,
    close,
    spans: () => requests.flatMap(({ body }) => spansIn(body)),
  };
}

/** Each span as the names of its ancestors and its own, with its status. */
export function outline(spans: ReceivedSpan[]): string[] {
  const path = (span: ReceivedSpan | undefined): string => {
    if (!span) return "MISSING";
    return span.parent ? `${path(spans.find(({ id }) => id === span.parent))} > ${span.name}` : span.name;
  };
  return spans.map((span) => `${path(span)}: ${span.attributes["dagwright.status"] ?? "-"}`);
}

/** The numbers are those of the fields in OTLP's trace.proto and common.proto. */
function spansIn(request: Buffer): ReceivedSpan[] {
  return parts(request, 1).flatMap((group) =>
    parts(group, 2)
      .flatMap((scope) => parts(scope, 2))
      .map((span) => ({
        traceId: part(span, 1).toString("hex"),
        id: part(span, 2).toString("hex"),
        parent: part(span, 4).toString("hex"),
        name: part(span, 5).toString(),
        kind: Number(fields(span).find(([number]) => number === 6)?.[1]),
        failed: fields(part(span, 15)).some(([number, code]) => number === 3 && code === 2),
        attributes: keyValues(parts(span, 9)),
        resource: keyValues(parts(part(group, 1), 1)),
      })),
  );
}

function keyValues(pairs: Buffer[]): Record<string, unknown> {
  const anyValue = (bytes: Buffer): unknown => {
    const [number, value] = fields(bytes)[0] ?? [];
    if (!Buffer.isBuffer(value)) return value;
    return number === 5 ? parts(value, 1).map(anyValue) : number === 4 ? value.readDoubleLE() : String(value);
  };
  return Object.fromEntries(pairs.map((pair) => [String(part(pair, 1)), anyValue(part(pair, 2))]));
}

function parts(message: Buffer, wanted: number): Buffer[] {
  return fields(message).flatMap(([number, value]) => (number === wanted ? [value as Buffer] : []));
}

function part(message: Buffer, wanted: number): Buffer {
  return parts(message, wanted)[0] ?? Buffer.alloc(0);
}

function fields(message: Buffer): [number, number | Buffer][] {
  let at = 0;
  const varint = (): number => {
    const byte = message.readUInt8(at++);
    return byte < 128 ? byte : byte - 128 + 128 * varint();
  };
  const take = (length: number) => {
    at += length;
    return message.subarray(at - length, at);
  };
  const found: [number, number | Buffer][] = [];
  while (at < message.length) {
    const tag = varint();
    const type = tag & 7;
    found.push([tag >> 3, type === 0 ? varint() : take(type === 2 ? varint() : type === 1 ? 8 : 4)]);
  }
  return found;
}
