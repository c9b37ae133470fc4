import { errorCode, errorMessage, UserError } from "../../base/user-error.ts";

/** Names the origin only: the rest of an address may hold a token. */
export function explainFailure(error: unknown, url: string): string {
  if (error instanceof UserError) return error.message;
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  return `The request to ${new URL(url).origin} failed: ${errorMessage(cause).trim()}. ${remedy(errorCode(cause) ?? "")}`;
}

function remedy(code: string): string {
  if (code === "ENOTFOUND" || code === "EAI_AGAIN") return "Check the host's name.";
  if (/CERT|UNABLE_TO_VERIFY/.test(code))
    return "Name the certificate's issuer in NODE_EXTRA_CA_CERTS, or set skip_tls_verify to accept any.";
  if (code.startsWith("ERR_SSL") || code === "EPROTO") return "Check that this port speaks HTTPS.";
  if (/ECONNREFUSED|UNREACH|TIMEOUT|TIMEDOUT/.test(code))
    return "Check the host and the port, and that the server is running.";
  if (/INVALID_ARG|NOT_SUPPORTED/.test(code)) return "Check the method and the headers.";
  return "Check the server, or give the step a retry_policy.";
}
