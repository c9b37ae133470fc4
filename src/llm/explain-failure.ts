import type { Target } from "./adapter.ts";
import type { Endpoint } from "./endpoint.ts";
import { ModelError, type ModelErrorKind } from "./model-error.ts";
import { LONGEST_WAIT_MS, MAX_ATTEMPTS } from "./retry.ts";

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
export function explainFailure(error: ModelError, target: Target): ModelError {
  const { kind, status, retryAfterMs } = error;
  const { provider, mask } = target.endpoint;
  const detail = mask(error.detail);
  const heading = `${provider} model "${target.settings.model}" ${WHAT_HAPPENED[kind]}`;
  const cause = `${heading}${status === undefined ? "" : ` (HTTP ${status})`}: ${detail}`;
  const remedy = error.advice ?? remedyFor(error, target);
  const message = remedy === undefined ? cause : `${cause}${/[.!?]$/.test(cause) ? "" : "."} ${remedy}`;
  return new ModelError(kind, message, { status, retryAfterMs, detail, remedy: error.advice });
}

function remedyFor({ kind, status, retryAfterMs = 0 }: ModelError, { endpoint }: Target): string | undefined {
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
