// Reads and checks the parts of a webhook's HTTP request.

import { isUtf8 } from "node:buffer";
import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import { isJsonObject, jsonToText, tryParseJson } from "../base/json.ts";
import { UserError } from "../base/user-error.ts";
import type { Dag } from "../dag/dag.ts";
import { selectJsonText } from "../values/references.ts";

/** Dagu's, and GitHub's, which has the same form. */
const SIGNATURE_HEADERS = ["x-dagu-signature", "x-hub-signature-256"];
/** Never forwarded, whatever the DAG lists, since a run's headers are stored. */
const CREDENTIAL = /auth|cookie|signature|token|secret|password|api-?key|jwt/;

export type GivenHeaders = Headers | Readonly<Record<string, string | readonly string[] | undefined>>;
/** By lower-case name. */
export type HeaderValues = ReadonlyMap<string, readonly string[]>;

/** Its message is fit for the sender to read. Anything that only the operator may see is its `cause`. */
export class WebhookRefusal extends UserError {
  readonly status: 400 | 401 | 403 | 404 | 409 | 413 | 500;

  constructor(status: WebhookRefusal["status"], message: string, cause?: unknown) {
    super(message);
    this.status = status;
    this.cause = cause;
  }
}

export function headerValues(given: GivenHeaders): HeaderValues {
  const entries = given instanceof Headers ? [...given] : Object.entries(given);
  return new Map(entries.map(([name, value = []]) => [name.toLowerCase(), [value].flat()]));
}

/** A token is 256 random bits, so a slow hash would add nothing. */
export function tokenHash(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

export function isToken(token: string | undefined, hash: string): boolean {
  return token !== undefined && areEqual(tokenHash(token), hash);
}

export function hasValidSignature(body: Buffer, headers: HeaderValues, secret: string): boolean {
  const expected = `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;
  return SIGNATURE_HEADERS.some((name) => areEqual(headers.get(name)?.[0]?.toLowerCase() ?? "", expected));
}

function areEqual(given: string, expected: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(expected)];
  return a.length === b.length && timingSafeEqual(a, b);
}

/** The payload keeps its spelling, so that long numbers survive. */
export function readPayload(body: Buffer, headers: HeaderValues): { payload: string; runId?: string } {
  if (!isUtf8(body) || body.includes(0))
    throw new WebhookRefusal(400, "The body is not UTF-8 text, or holds a NUL character. Send JSON.");
  const text = body.toString("utf8").replace(/^\uFEFF/, "");
  const inForm = formPayload(text, headers);
  if (inForm !== undefined) return { payload: inForm };
  const json = tryParseJson(text);
  if (!isJsonObject(json)) return { payload: text.trim() === "" ? "{}" : text };
  const payload = (json.payload ?? null) === null ? text : (selectJsonText(text, ".payload") ?? text);
  const runId = json.dagRunId ?? "";
  if (runId === "") return { payload };
  // Steps get the id as DAG_RUN_ID, where it must not look like an option.
  if (typeof runId === "string" && /^\w[\w-]{0,63}$/.test(runId)) return { payload, runId };
  throw new WebhookRefusal(
    400,
    'dagRunId must be text of up to 64 letters, digits, "_" and "-", with no "-" first.',
  );
}

/** GitHub, unless told otherwise, and Slack send their JSON as the one field of a form. */
function formPayload(text: string, headers: HeaderValues): string | undefined {
  const isForm = /^application\/x-www-form-urlencoded\b/i.test(headers.get("content-type")?.[0] ?? "");
  if (!isForm || !/^payload=[^&]*$/.test(text)) return undefined;
  const payload = new URLSearchParams(text).get("payload") ?? "";
  return isJsonObject(tryParseJson(payload)) ? payload : undefined;
}

/** JSON of the headers that the DAG's `webhook.forward_headers` lists, each with a list of values. */
export function forwardedHeaders({ blocks }: Dag, headers: HeaderValues): string {
  const written = isJsonObject(blocks.webhook) ? (blocks.webhook.forward_headers ?? []) : [];
  const wanted = [written].flat().map((name) => jsonToText(name).trim().toLowerCase());
  const kept = [...headers].filter(
    ([name, values]) => wanted.includes(name) && !CREDENTIAL.test(name) && values.length > 0,
  );
  return JSON.stringify(Object.fromEntries(kept));
}
