import { anthropic } from "./anthropic.ts";
import { chat } from "./chat.ts";
import { gemini } from "./gemini.ts";
import { refusalOf, signatureFor } from "./refusals.ts";
import { responses } from "./responses.ts";
import { fillTurn, type ReceivedRequest, type WireFormat, type WireTurn } from "./turn.ts";

export interface ServerTurn extends WireTurn {
  /** With `status`, an error response. Alone, an error that follows HTTP 200 in place of the reply's end. */
  readonly error?: string;
  readonly status?: number;
  /** Such as `{ "retry-after-ms": "1" }`, to make a retry quick. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Leaves out the end of the reply, then closes the connection (`close`) or keeps it open (`stall`). */
  readonly cut?: "close" | "stall";
  /** Sent as they stand, in place of all the above but `status`, `headers` and `cut`. */
  readonly events?: readonly object[];
  readonly body?: object | string;
}

export type { ReceivedRequest };

/** Answers requests in order. A function sees the request, and may hold the answer back. */
export type TurnSource = ServerTurn | ((request: ReceivedRequest) => ServerTurn | Promise<ServerTurn>);

export interface Encoded {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
  readonly staysOpen: boolean;
}

const ROUTES: readonly [RegExp, WireFormat][] = [
  [/\/messages$|:(streamR|r)awPredict$/, anthropic],
  [/\/chat\/completions$/, chat],
  [/\/responses$/, responses],
  [/:(streamG|g)enerateContent$/, gemini],
];

/** Records the request and encodes the next turn in the format that its path asks for. */
export async function answer(
  turns: readonly TurnSource[],
  requests: ReceivedRequest[],
  request: ReceivedRequest,
): Promise<Encoded> {
  const number = requests.push(request);
  const { pathname, searchParams } = new URL(request.path, "http://mock");
  const format = ROUTES.find(([route]) => route.test(pathname))?.[1];
  if (format === undefined)
    return encode(chat, { status: 404, error: `No API at ${request.path}` }, false, number);
  const refusal = refusalOf(format.api, request);
  if (refusal !== undefined) return encode(format, { status: refusal[0], error: refusal[1] }, false, number);
  const source = turns[number - 1] ?? { status: 400, error: `The mock model has no turn ${number}.` };
  const isStreamed = request.body.stream === true || searchParams.get("alt") === "sse";
  const turn = typeof source === "function" ? await source(request) : source;
  return encode(format, { signature: signatureFor(request), ...turn }, isStreamed, number);
}

function encode(format: WireFormat, turn: ServerTurn, isStreamed: boolean, number: number): Encoded {
  const { status = 200 } = turn;
  const isEvents = isStreamed && status === 200 && turn.body === undefined;
  return {
    status,
    headers: { "content-type": isEvents ? "text/event-stream" : "application/json", ...turn.headers },
    body: isEvents ? eventStream(format, turn, number) : plainBody(format, turn, number),
    staysOpen: turn.cut === "stall",
  };
}

function plainBody(format: WireFormat, turn: ServerTurn, number: number): string {
  if (turn.body !== undefined) return typeof turn.body === "string" ? turn.body : JSON.stringify(turn.body);
  if (turn.error !== undefined || (turn.status ?? 200) !== 200) {
    return JSON.stringify(format.error(turn.status ?? 500, turn.error ?? "The mock model failed."));
  }
  const whole = JSON.stringify(format.plain(fillTurn(turn, number)));
  return turn.cut ? whole.slice(0, -1) : whole;
}

function eventStream(format: WireFormat, turn: ServerTurn, number: number): string {
  const whole = format.events(fillTurn(turn, number));
  const failure = turn.error === undefined ? [] : [format.error(500, turn.error)];
  const isWhole = !turn.cut && turn.error === undefined;
  const events = turn.events ?? (isWhole ? whole : [...whole.slice(0, -1), ...failure]);
  const frames = events.map(
    (event) => `${"type" in event ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`,
  );
  return frames.join("") + (format === chat && isWhole ? "data: [DONE]\n\n" : "");
}
