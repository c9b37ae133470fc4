/** What a mock model says, whatever the wire format. */
export interface WireTurn {
  readonly text?: string;
  /** Sent signed with `SIGNATURE`, where the format has signatures. */
  readonly thinking?: string;
  /** For Anthropic's format, in place of `SIGNATURE`. */
  readonly signature?: string;
  /** A string as `arguments` is sent as it stands, where the format can carry bad JSON. */
  readonly calls?: readonly {
    readonly name: string;
    readonly arguments?: object | string;
    readonly id?: string;
  }[];
  readonly stop?: "max_tokens" | "refusal";
  /** `input` includes `cached`. 10 in and 5 out unless set. */
  readonly usage?: { readonly input: number; readonly output: number; readonly cached?: number };
}

/** A turn with its defaults filled in. */
export interface FullTurn {
  readonly text: string;
  readonly thinking: string;
  readonly signature: string;
  readonly calls: readonly { readonly id: string; readonly name: string; readonly json: string }[];
  readonly stop: "end" | "max_tokens" | "refusal";
  readonly usage: { readonly input: number; readonly output: number; readonly cached: number };
}

export interface ReceivedRequest {
  /** With the query. */
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Record<string, unknown>;
}

export type ApiName = "anthropic" | "chat" | "responses" | "gemini";

export interface WireFormat {
  readonly api: ApiName;
  plain(turn: FullTurn): object;
  /** The last event is the one that marks the reply as whole. */
  events(turn: FullTurn): object[];
  error(status: number, message: string): object;
}

export const SIGNATURE = "c2lnbmVk";

export function fillTurn(turn: WireTurn, turnNumber = 1): FullTurn {
  return {
    text: turn.text ?? "",
    thinking: turn.thinking ?? "",
    signature: turn.signature ?? SIGNATURE,
    calls: (turn.calls ?? []).map((call, index) => ({
      id: call.id ?? `call_${turnNumber}_${index + 1}`,
      name: call.name,
      json: typeof call.arguments === "string" ? call.arguments : JSON.stringify(call.arguments ?? {}),
    })),
    stop: turn.stop ?? "end",
    usage: { input: 10, output: 5, cached: 0, ...turn.usage },
  };
}

/** Two pieces, so that every stream has to be put together. */
export function halves(text: string): string[] {
  const characters = [...text];
  const middle = Math.ceil(characters.length / 2);
  return [characters.slice(0, middle).join(""), characters.slice(middle).join("")].filter(Boolean);
}

/** For formats that carry arguments as an object, and so cannot carry bad JSON. */
export function parsedOrEmpty(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return {};
  }
}
