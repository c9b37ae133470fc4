import { UserError } from "../base/user-error.ts";
import type { Options } from "../steps/options.ts";
import { readDuration } from "../steps/options.ts";
import { checkHeaderValue, checkToken } from "../values/header.ts";
import type { Secrets } from "../values/secrets.ts";
import type { Collector } from "./span.ts";

const TRACES_PATH = "/v1/traces";
const [GRPC_PORT, HTTP_PORT] = ["4317", "4318"];
const DEFAULT_TIMEOUT_MS = 3000;
const LONGEST_TIMEOUT_MS = 600_000;

/** Undefined when tracing is off. */
export function readCollector(otel: Options, secrets: Secrets): Collector | undefined {
  if (!otel.flag("enabled")) return undefined;
  const headers = otel.entries("headers").map(([name, { text }]) => {
    const field = `otel.headers.${checkToken(name, "A name in otel.headers")}`;
    return [name, checkHeaderValue(filledIn(text, field), field)];
  });
  const resource = otel.entries("resource").map(([name, { text }]) => [name, secrets.mask(text)]);
  return {
    ...addressOf(otel),
    headers: Object.fromEntries(headers),
    timeoutMs: Math.min(Math.ceil(readDuration(otel, "timeout")) || DEFAULT_TIMEOUT_MS, LONGEST_TIMEOUT_MS),
    resource: { "service.name": "dagwright", ...Object.fromEntries(resource) },
  };
}

function addressOf(otel: Options): Pick<Collector, "protocol" | "url"> {
  const endpoint = otel.value("endpoint");
  if (endpoint?.outside)
    throw new UserError(
      "otel.endpoint comes from outside text, which may not choose a collector. Write it in the file.",
    );
  const text = filledIn(endpoint?.text.trim() ?? "", "otel.endpoint");
  const hasScheme = text.includes("://");
  const full = hasScheme ? text : `${otel.flag("insecure") ? "http" : "https"}://${text}`;
  const url = /^https?:\/\//i.test(full) && URL.canParse(full) ? new URL(full) : undefined;
  if (!url) {
    throw new UserError(
      "otel.endpoint is not an address. Give a URL such as http://collector:4318, or host:4317 for gRPC.",
    );
  }
  const hasPath = url.pathname !== "/";
  if (!hasPath && (hasScheme ? url.port === GRPC_PORT : url.port !== HTTP_PORT))
    return { protocol: "grpc", url: url.origin };
  if (!hasPath) url.pathname = TRACES_PATH;
  return { protocol: "http", url: url.href };
}

function filledIn(text: string, field: string): string {
  if (!/\$\{[\w.]+\}/.test(text)) return text;
  throw new UserError(
    `${field} names a variable that is not set, or that holds a command. Set it in secrets, params or env.`,
  );
}
