import { isJsonObject, type JsonObject } from "../base/json.ts";
import { ModelError, type ModelErrorKind } from "./model-error.ts";

export interface Failure {
  /** Parsed JSON, or else text. */
  readonly body: unknown;
  /** Absent when the failure came inside a reply that began with HTTP 200. */
  readonly status?: number;
  readonly headers?: Headers;
  readonly requestLength?: number;
}

const LONGEST_DETAIL = 2000;
/** Generous, so that only a prompt that is surely over a limit is taken to be. */
const CHARACTERS_PER_TOKEN = 6;

const OUT_OF_CREDIT =
  /insufficient_quota|billing_error|billing_hard_limit|credit balance is too low|insufficient (balance|credits)/i;
const LASTING_QUOTA = /"quotaId":"[^"]*PerDay|limit: 0\b/;
const OVERFLOW =
  /context_length_exceeded|prompt (is )?too long|maximum (context|prompt) length|input token count|exceeds? (the )?(available )?context|request[ _]too[ _]large/i;
/** Vendors' other wordings all say that some part of the prompt is too much. */
const PROMPT_PART =
  /context|prompt|input|messages?\b|conversation|request|tokens?\b|sequence|payload|length/i;
const TOO_MUCH =
  /too (long|large|big|many (\w+ )?tokens)|exceed|overflow|(greater|longer|larger|more) than|reduce the (length|size|number)|(does not|doesn't|cannot|can't) fit|(is|was) (full|over)|(limit|length) (was |has been )?reached|must (be|have) (less|fewer|<=|at most)|range of input length|over the (limit|max)|超[过出长]/i;
/** These are about time, the reply's cap or a tool's definition, and a shorter conversation would not mend them. */
const ANOTHER_LIMIT =
  /deadline|timed? ?out|took too long|rate.?limit|per (second|min|hour|day)|quota|please wait|\b(tools?|functions?)(\[|\.\d)|\b(description|call_id|name|schema|image|header)s?\b|temperature|top_p|^(?!.*(context|prompt|input)).*(max_(output_|completion_|new_)?tokens|maxOutputTokens|budget_tokens)/is;
const WAIT_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|milli)/i, 1],
  [/^s/i, 1000],
  [/^m/i, 60_000],
  [/^h/i, 3_600_000],
];
const AMOUNT = String.raw`(\d+(?:\.\d+)?)\s*(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|h)(?![a-z])`;
const WAIT_IN_WORDS = new RegExp(
  String.raw`(?:(?:try|retry|retrying|again|available|resets?)\s+(?:in|after)|retry[- ]after:?|wait(?:\s+for)?)\s+(?:about |at least |~)?((?:${AMOUNT}\s*)+)`,
  "i",
);
const WAIT_IN_FIELD = /"retry[_-]?(?:after|delay|in)[_-]?(ms|sec(?:ond)?s?)?":"?(\d+(?:\.\d+)?)(ms)?/i;
const VALIDATION_FAULT = /["']loc["']:\s*[[(](.*?)[\])],\s*["']msg["']:\s*("(?:[^"\\]|\\.)*"|'[^']*')/g;
const BAD_KEY = /api[ _-]?key (is )?(not valid|invalid|expired)|(incorrect|invalid)[ _]api[ _]key/i;
const BLOCKED = /content_filter|content_policy_violation|invalid_prompt|"reasons":.*"flagged_input"/;

/** The status that an error inside a stream would have had as a response. */
const STATUS_BY_TYPE: ReadonlyMap<unknown, number> = new Map([
  ["invalid_request_error", 400],
  ["authentication_error", 401],
  ["permission_error", 403],
  ["not_found_error", 404],
  ["rate_limit_error", 429],
  ["rate_limit_exceeded", 429],
]);

/** Vendors share no error codes, so the body's wording decides before the status does. */
export function classifyFailure(failure: Failure): ModelError {
  const error = errorObject(failure.body);
  const said = withoutQuotedInput(describe(error));
  const complaint = [said, error.param ?? ""].join(" ").trim();
  return new ModelError(kindOf(failure, error, complaint), said.slice(0, LONGEST_DETAIL), {
    status: failure.status,
    retryAfterMs: headerWait(failure.headers) ?? bodyWait(failure.body),
    complaint,
  });
}

/** Pydantic quotes the input with each fault, and the user's words there could be taken for the server's. */
function withoutQuotedInput(said: string): string {
  const faults = [...said.matchAll(VALIDATION_FAULT)].map(([, path = "", text = ""]) => {
    const keys = path.match(/[\w-]+/g)?.filter((key) => !["body", "typed-dict"].includes(key));
    return `${keys?.join(".")}: ${text.slice(1, -1)}`;
  });
  return faults.length > 0 ? `Invalid request: ${[...new Set(faults)].join("; ")}` : said;
}

function errorObject(body: unknown): JsonObject {
  if (Array.isArray(body)) return errorObject(body[0]);
  if (!isJsonObject(body)) return { message: String(body ?? "") };
  if (typeof body.error === "string") return { message: body.error, ...body };
  return isJsonObject(body.error) ? body.error : body;
}

function kindOf(failure: Failure, error: JsonObject, complaint: string): ModelErrorKind {
  if (error.code === "tool_use_failed") return "malformed_tool_call";
  const text = JSON.stringify(error);
  const status = failure.status ?? impliedStatus(error);
  if (status === 402 || OUT_OF_CREDIT.test(text) || (status === 429 && LASTING_QUOTA.test(text)))
    return "quota";
  if (status === 413 || OVERFLOW.test(text) || exceedsRateLimitAlone(text, failure))
    return "context_overflow";
  if (![401, 403, 404, 408, 429, 504].includes(status) && meansOverflow(complaint)) return "context_overflow";
  if (BLOCKED.test(text)) return "refusal";
  if (status === 401 || status === 403 || BAD_KEY.test(text)) return "auth";
  return [408, 409, 429].includes(status) || status >= 500 ? "transient" : "invalid_request";
}

function meansOverflow(complaint: string): boolean {
  return (
    (PROMPT_PART.test(complaint) || /too long|超/i.test(complaint)) &&
    TOO_MUCH.test(complaint) &&
    !ANOTHER_LIMIT.test(complaint)
  );
}

function impliedStatus(error: JsonObject): number {
  const stated = [error.status_code, error.code].map(Number).find((code) => code >= 400 && code < 600);
  return stated ?? STATUS_BY_TYPE.get(error.code) ?? STATUS_BY_TYPE.get(error.type) ?? 500;
}

/** Gemini asks for a wait even when one prompt is larger than a whole minute's allowance. */
function exceedsRateLimitAlone(text: string, { requestLength = 0 }: Failure): boolean {
  const limit = /input_token_count, limit: (\d+)/.exec(text)?.[1];
  return limit !== undefined && requestLength / CHARACTERS_PER_TOKEN > Number(limit);
}

function describe(error: JsonObject): string {
  // Mistral has only `detail`; OpenRouter keeps the upstream's words in `metadata.raw`.
  const said = error.message ?? error.detail ?? error;
  const upstream = isJsonObject(error.metadata) ? error.metadata.raw : undefined;
  const attempt = error.failed_generation && `The attempt was: ${error.failed_generation}`;
  const pieces = [said, upstream, attempt].filter(Boolean);
  const text = pieces.map((piece) => (typeof piece === "string" ? piece : JSON.stringify(piece))).join(" - ");
  return text.trim() || "The server gave no reason.";
}

function headerWait(headers: Headers | undefined): number | undefined {
  const after = headers?.get("retry-after") || "none";
  const waits = [
    Number(headers?.get("retry-after-ms") || "none"),
    Number(after) * 1000,
    Date.parse(after) - Date.now(),
  ];
  const wait = waits.find(Number.isFinite);
  return wait === undefined ? undefined : Math.max(0, wait);
}

/** A field such as `retryDelay` or `retry_after`, or words such as "try again in 1m30s". */
function bodyWait(body: unknown): number | undefined {
  const text = JSON.stringify(body ?? "");
  const [, keyUnit, amount, valueUnit] = WAIT_IN_FIELD.exec(text) ?? [];
  if (amount !== undefined) return Number(amount) * (/^ms$/i.test(valueUnit ?? keyUnit ?? "") ? 1 : 1000);
  const words = WAIT_IN_WORDS.exec(text)?.[1];
  if (words === undefined) return undefined;
  const waits = [...words.matchAll(new RegExp(AMOUNT, "gi"))].map(
    ([, count, unit = ""]) => Number(count) * (WAIT_UNITS.find(([name]) => name.test(unit))?.[1] ?? 0),
  );
  return Math.ceil(waits.reduce((sum, wait) => sum + wait, 0));
}
