export type Attributes = Record<string, string | number | string[] | undefined>;

/** A span that has ended, as plain data that can cross to the sending thread. Times are milliseconds since 1970. */
export interface TraceSpan {
  readonly traceId: string;
  readonly spanId: string;
  readonly parentId: string | undefined;
  readonly name: string;
  /** It stands for a request to another service. */
  readonly isClient?: boolean;
  readonly start: number;
  readonly end: number;
  /** One with an `error.type` has failed. */
  readonly attributes: Attributes;
}

/** An `otel` block with its references filled in. */
export interface Collector {
  readonly protocol: "http" | "grpc";
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly timeoutMs: number;
  readonly resource: Readonly<Record<string, string>>;
}

/** The sending thread's one message, in reply to `"flush"`. */
export interface ExportResult {
  readonly accepted: number;
  readonly error?: string;
}
