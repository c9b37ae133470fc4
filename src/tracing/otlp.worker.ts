// The thread that exports spans through OpenTelemetry's SDK. `SpanSender` starts it.

import { parentPort, workerData } from "node:worker_threads";
import { ROOT_CONTEXT, SpanKind, SpanStatusCode, TraceFlags, trace } from "@opentelemetry/api";
import { defaultResource, resourceFromAttributes } from "@opentelemetry/resources";
import { BatchSpanProcessor, type SpanExporter, TracerProvider } from "@opentelemetry/sdk-trace";
import { errorCode } from "../base/user-error.ts";
import type { Collector, ExportResult, TraceSpan } from "./span.ts";

/** How long a run's end waits for the collector, whatever `timeout` says. */
const LONGEST_FLUSH_MS = 5000;
/** A flush sends its batches of 512 at once, and an exporter refuses more than 30. */
const MOST_QUEUED = 14_000;

const collector = workerData as Collector;
const exporter = await openExporter(collector);
let exported: ExportResult = { accepted: 0 };
let current: TraceSpan | undefined;

const counting: SpanExporter = {
  export: (spans, done) =>
    exporter.export(spans, (result) => {
      if (result.error) exported = { ...exported, error: result.error.message || errorCode(result.error) };
      else exported = { ...exported, accepted: exported.accepted + spans.length };
      done(result);
    }),
  // Waits for the exports in flight, which the processor's own flush does not.
  shutdown: () => exporter.shutdown(),
};
const provider = new TracerProvider({
  resource: defaultResource().merge(resourceFromAttributes(collector.resource)),
  idGenerator: { generateTraceId: () => current?.traceId ?? "", generateSpanId: () => current?.spanId ?? "" },
  spanLimits: { attributeValueLengthLimit: 1024 },
  spanProcessors: [
    new BatchSpanProcessor({ exporter: counting, scheduledDelayMillis: 1000, maxQueueSize: MOST_QUEUED }),
  ],
});
const tracer = provider.getTracer("dagwright");

parentPort?.on("message", (message: TraceSpan | "flush") => {
  if (message !== "flush") return record(message);
  const report = (): void => parentPort?.postMessage(exported);
  setTimeout(report, LONGEST_FLUSH_MS);
  provider.shutdown().then(report, report);
});

function record(span: TraceSpan): void {
  const { traceId, parentId, name, isClient, start, end, attributes } = span;
  const parent =
    parentId === undefined
      ? ROOT_CONTEXT
      : trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId: parentId, traceFlags: TraceFlags.SAMPLED });
  current = span;
  const kind = isClient ? SpanKind.CLIENT : SpanKind.INTERNAL;
  const started = tracer.startSpan(name, { kind, attributes, startTime: new Date(start) }, parent);
  if (attributes["error.type"] !== undefined) started.setStatus({ code: SpanStatusCode.ERROR });
  started.end(new Date(end));
}

async function openExporter({
  protocol,
  url,
  headers,
  timeoutMs: timeoutMillis,
}: Collector): Promise<SpanExporter> {
  if (protocol === "http") {
    const { OTLPTraceExporter } = await import("@opentelemetry/exporter-trace-otlp-proto");
    return new OTLPTraceExporter({ url, headers, timeoutMillis });
  }
  const { OTLPTraceExporter } = await import("@opentelemetry/exporter-trace-otlp-grpc");
  const metadata = new (await import("@grpc/grpc-js")).Metadata();
  try {
    for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  } catch {
    // The library's message would quote the value.
    throw new Error("gRPC takes only printable ASCII in otel.headers");
  }
  return new OTLPTraceExporter({ url, metadata, timeoutMillis });
}
