/** Replies as compatible servers really send them: looser than the SDK's types, and with more fields. */
export interface WireCompletion {
  readonly choices?: readonly WireChoice[] | null;
  readonly usage?: WireUsage | null;
}

export interface WireChoice {
  readonly delta?: WireMessage | null;
  readonly message?: WireMessage | null;
  readonly finish_reason?: string | null;
  readonly error?: unknown;
}

export interface WireMessage {
  readonly content?: string | readonly WireContent[] | null;
  readonly refusal?: string | null;
  readonly reasoning?: string | null;
  readonly reasoning_content?: string | null;
  readonly reasoning_details?: readonly unknown[] | null;
  /** Where Gemini's compatible endpoint puts thought signatures. */
  readonly extra_content?: unknown;
  readonly tool_calls?: readonly WireCall[] | null;
}

export interface WireContent {
  readonly type: string;
  readonly text?: string;
  readonly thinking?: string | readonly WireContent[];
}

export interface WireCall {
  readonly index?: number | null;
  readonly id?: string | null;
  readonly type?: string | null;
  readonly function?: { readonly name?: string | null; readonly arguments?: unknown };
  readonly extra_content?: unknown;
}

export interface WireUsage {
  readonly prompt_tokens?: number;
  readonly completion_tokens?: number;
  readonly total_tokens?: number;
  readonly prompt_tokens_details?: {
    readonly cached_tokens?: number;
    readonly cache_write_tokens?: number;
  } | null;
}
