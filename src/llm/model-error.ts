import { UserError } from "../base/user-error.ts";

/** Only `transient` is retried. */
export type ModelErrorKind =
  | "auth"
  | "quota"
  | "context_overflow"
  | "refusal"
  | "malformed_tool_call"
  | "invalid_request"
  | "invalid_response"
  | "transient";

export interface ModelErrorFacts {
  readonly status?: number;
  readonly retryAfterMs?: number;
  /** The cause alone, when the message says more. */
  readonly detail?: string;
  /** The server's words, in which to look for the name of a refused field. */
  readonly complaint?: string;
  /** What to do, where more is known than the kind tells. */
  readonly remedy?: string;
}

export class ModelError extends UserError {
  override readonly name: string = "ModelError";
  readonly kind: ModelErrorKind;
  /** The cause without the model's name or a remedy: the provider's own words, where it gave any. */
  readonly detail: string;
  /** As `detail`, but uncut, and with the field that the server pointed at. */
  readonly complaint: string;
  /** The HTTP status, unless the failure came inside a reply or before one. */
  readonly status: number | undefined;
  /** The wait that the server asked for. */
  readonly retryAfterMs: number | undefined;
  /** The `remedy` of its facts. `UserError` uses that name for one that differs by front end. */
  readonly advice: string | undefined;

  constructor(kind: ModelErrorKind, message: string, facts: ModelErrorFacts = {}) {
    super(message);
    this.kind = kind;
    this.detail = facts.detail ?? message;
    this.complaint = facts.complaint ?? this.detail;
    this.status = facts.status;
    this.retryAfterMs = facts.retryAfterMs;
    this.advice = facts.remedy;
  }
}

/** Every SDK ends a stream that was closed early as if it were whole, so each adapter has to notice. */
export function cutOffError(): ModelError {
  return new ModelError("transient", "The reply was cut off before its end.");
}

/** A stream that ended before its first event. */
export class EmptyStreamError extends ModelError {
  constructor() {
    super("transient", "The stream was cut off before its first event, so the reply is asked for whole.");
  }
}
