import { isJsonObject, type JsonObject } from "../base/json.ts";
import type { ModelTarget } from "./adapter.ts";
import type { Endpoint } from "./endpoint.ts";
import { ModelError, type ModelErrorKind } from "./model.ts";
import { readModelName } from "./model-rules.ts";

interface Failure {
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
  /context_length_exceeded|prompt (is )?too long|maximum (context|prompt) length|input token count|reduce the length of the (messages|prompt|input)|exceeds? (the )?(available )?context|request[ _]too[ _]large/i;
/** Vendors' other wordings all say that some part of the prompt is too much. */
const PROMPT_SIZE = /context|n_ctx|prompt|tokens?\b|input|sequence/i;
const PROMPT_PART = /messages?\b(?!")|conversation|request|payload|length|too long|超/i;
const TOO_MUCH =
  /too (long|large|big|many (\w+ )?tokens)|exceed|overflow|(greater|longer|larger|more) than|reduce the (length|size|number)|(does not|doesn't|cannot|can't) fit|(is|was) (full|over)\b|(limit|length) (was |has been )?reached|must (be|have) (less|fewer|<=|at most)|at most \d+ tokens|range of input length|over the (limit|max)|out of context|\d\)? ?(tokens )?>=? ?\(?(\d|n_ctx)|while (the )?limit is|超[过出长]/i;
/** vLLM works out the reply's cap from the room that is left. */
const NO_ROOM_LEFT = /max_tokens must be at least 1, got -/;
/** These are about load or the reply's cap, and a shorter conversation would not mend them. */
const ANOTHER_LIMIT =
  /deadline|timed? ?out|took too long|rate.?limit|per (second|min|hour|day)|quota|please wait|overload|busy|concurren|queue|too many requests|retries|^(?!.*(context|prompt|input)).*(max_(output_|completion_|new_)?tokens|maxOutputTokens|budget_tokens)/is;
const ANOTHER_FIELD =
  /^(?!.*(context|tokens)).*\b((tools?|functions?)(\[|\.\d)|(description|call_id|name|schema|image|header|temperature|top_p|allowed field|allowed param(eter)?|stream_option)s?\b)/is;
const WAIT_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|milli)/i, 1],
  [/^s/i, 1000],
  [/^m/i, 60_000],
  [/^h/i, 3_600_000],
];
const AMOUNT = String.raw`(\d+(?:\.\d+)?)\s*(milliseconds?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|h)(?![a-z])`;
const WAIT_IN_WORDS = new RegExp(
  String.raw`(?:(?:try|retry|retrying|again|available|resets?)\s+(?:in|after)|retry-after|(?:wait|back ?off)(?:\s+for)?):?\s+(?:about |at least |~)?((?:${AMOUNT}\s*)+)`,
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
  if (meansOverflow(complaint, status)) return "context_overflow";
  if (BLOCKED.test(text)) return "refusal";
  if (status === 401 || status === 403 || BAD_KEY.test(text)) return "auth";
  return [408, 409, 429].includes(status) || status >= 500 ? "transient" : "invalid_request";
}

function meansOverflow(complaint: string, status: number): boolean {
  if ([401, 403, 404, 408, 429, 504].includes(status)) return false;
  // A failing server says "request" of everything, so it has to name the prompt's size.
  const isOfPrompt = PROMPT_SIZE.test(complaint) || (status < 500 && PROMPT_PART.test(complaint));
  const isOfOther = ANOTHER_LIMIT.test(complaint) || ANOTHER_FIELD.test(complaint);
  return NO_ROOM_LEFT.test(complaint) || (isOfPrompt && TOO_MUCH.test(complaint) && !isOfOther);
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
  // Some list the faults apart from a message that says only "Invalid request". Google's details are for programs.
  const listed =
    error.errors ??
    (/"@type"|violations/.test(JSON.stringify(error.details ?? "")) ? undefined : error.details);
  const pieces = [said, upstream, said === error ? undefined : listed, attempt].filter(Boolean);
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
  // As in the header of that name, a bare number is of seconds.
  const seconds = /retry[- ]after:? (\d+(?:\.\d+)?)(?![\d:/-]|\s*\w)/i.exec(text)?.[1];
  if (words === undefined) return seconds === undefined ? undefined : Number(seconds) * 1000;
  const waits = [...words.matchAll(new RegExp(AMOUNT, "gi"))].map(
    ([, count, unit = ""]) => Number(count) * (WAIT_UNITS.find(([name]) => name.test(unit))?.[1] ?? 0),
  );
  return Math.ceil(waits.reduce((sum, wait) => sum + wait, 0));
}

const WHAT_HAPPENED: Readonly<Record<ModelErrorKind, string>> = {
  auth: "denied access",
  quota: "is out of quota",
  context_overflow: "cannot take a prompt this long",
  refusal: "refused to answer",
  malformed_tool_call: "wrote a tool call that could not be used",
  invalid_request: "rejected the request",
  invalid_response: "sent a reply that could not be read",
  transient: "is unavailable",
};

/** The same failure with a message for people: who failed, in the provider's words, and what to do. */
export function explainModelFailure(error: ModelError, target: ModelTarget): ModelError {
  const { kind, status, retryAfterMs } = error;
  const { provider, mask } = target.endpoint;
  const detail = mask(error.detail);
  const heading = `${provider} model "${target.settings.model}" ${WHAT_HAPPENED[kind]}`;
  const cause = `${heading}${status === undefined ? "" : ` (HTTP ${status})`}: ${detail}`;
  const remedy = error.advice ?? remedyFor(error, target);
  const message = remedy === undefined ? cause : `${cause}${/[.!?]$/.test(cause) ? "" : "."} ${remedy}`;
  return new ModelError(kind, message, { status, retryAfterMs, detail, remedy: error.advice });
}

function remedyFor(
  { kind, status, retryAfterMs = 0 }: ModelError,
  { endpoint }: ModelTarget,
): string | undefined {
  switch (kind) {
    case "auth":
      return authRemedy(endpoint);
    case "quota":
      return "Check the account's plan and billing.";
    case "context_overflow":
      return "Shorten the messages or the tool results, or use a model with a larger context.";
    case "transient":
      return retryAfterMs > LONGEST_WAIT_MS
        ? `It asks for a wait of ${Math.ceil(retryAfterMs / 1000)} s, over the limit of ${LONGEST_WAIT_MS / 1000} s. Try again later.`
        : `Gave up after ${MAX_ATTEMPTS} attempts.`;
    default:
      return status === 404 ? `Check llm.model and the base URL, ${endpoint.baseUrl}` : undefined;
  }
}

function authRemedy({ authRemedy, key, headers }: Endpoint): string {
  const hasHeaders = Object.keys(headers).length > 0;
  if (authRemedy) return authRemedy;
  if (key) return `Check the key in ${key.variable}${hasHeaders ? ", and llm.headers" : ""}.`;
  return `${hasHeaders ? "Check llm.headers, or name" : "Name"} the variable that holds the server's key in llm.api_key_name.`;
}

export const MAX_ATTEMPTS = 4;
export const LONGEST_WAIT_MS = 120_000;

/** Models that their vendors have shut down, each with one to use in its place. */
const RETIRED: readonly (readonly [RegExp, string])[] = [
  [/^claude-(3(-\d)?-opus|opus-4([-.][01])?(?![-.]\d(?!\d)))/, "claude-opus-5-5"],
  [/^claude-(3([-.]5)?-haiku|instant)/, "claude-haiku-5-5"],
  [/^claude-(v?[123]|sonnet-4([-.][05])?(?![-.]\d(?!\d)))/, "claude-sonnet-5-5"],
  [/^claude-mythos-preview/, "claude-fable-5-2"],
  [/^(gpt-5-nano|gpt-4\.1-nano)/, "gpt-6-luna"],
  [/^(gpt-5-mini|gpt-3\.?5|o[134]-mini|codex-mini)/, "gpt-6.1-terra"],
  [/^(gpt-[45]|o[13])(-|$)|^chatgpt-4o|^gpt-5\.1-(codex|chat)|^gpt-5\.[23]-chat/, "gpt-6.1-sol"],
  [/^gemini-(1\.|2\.0|pro$)/, "gemini-flash-latest"],
];

const NOT_SERVED =
  /model.{0,80}(not[ _]found|not exist|no longer|deprecat|retired|shut down|end.of.life|invalid|not (a valid|available|supported))|(invalid|unknown|not a valid) model/i;

/** The model to use in place of a retired one. */
export function successorOf(model: string): string | undefined {
  const { bare } = readModelName(model);
  return RETIRED.find(([pattern]) => pattern.test(bare))?.[1];
}

/** A retired model is still asked for, since a cloud or a gateway may serve it for longer than its vendor. */
export function retirementRemedy(model: string, { status, detail }: ModelError): string | undefined {
  const successor = successorOf(model);
  const isUnserved = status === 404 || status === 410 || NOT_SERVED.test(detail);
  return successor && isUnserved
    ? `This model is retired. Set llm.model to a current one, such as ${successor}.`
    : undefined;
}
