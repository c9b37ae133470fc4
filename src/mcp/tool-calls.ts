import { randomUUID } from "node:crypto";
import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  type ClientCapabilities,
  type ElicitRequestFormParams,
  type InputRequiredResult,
  inputRequired,
  inputResponse,
  type McpRequestContext,
  ProtocolError,
  ProtocolErrorCode,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { interruption, LONGEST_TIMER_MS } from "../base/async.ts";
import { UserError } from "../base/user-error.ts";
import type { CallHumanRequest } from "../conversation/events.ts";
import type { Answer } from "../engine/check-decision.ts";
import type { Asked } from "../engine/human-requests.ts";
import type { RunListener } from "../runtime/host.ts";
import { describeEvent } from "../runtime/run-log.ts";
import type { CallOptions, CallResult, OutsideCalls } from "../toolset/outside-calls.ts";

const FORM_KEY = "decision";

export interface ToolCallDeps {
  /** Kills whatever is still running. */
  readonly force?: AbortSignal;
  /** For the person who started the server. */
  note(text: string): void;
  describeCall(call: CallHumanRequest): string;
  howToAnswer(runId: string, asked: Asked): string;
}

interface ClientCall {
  readonly name: string;
  readonly argumentText: string;
  readonly era: McpRequestContext["era"];
  readonly server: Server;
  readonly context: ServerContext;
}

type Response = CallToolResult | InputRequiredResult;

/** A question that went to the client as a result, and comes back answered in a new request. */
interface Parked extends Pick<ClientCall, "name" | "argumentText"> {
  readonly call: CallResult;
  readonly asked: AskedCall;
}

/** Takes each `tools/call` to its result, through whatever a person must be asked on the way. */
export class ToolCallService {
  readonly #calls: OutsideCalls;
  readonly #setting: ToolCallDeps;
  readonly #closing = interruption([]);
  readonly #going = new Set<Promise<Response>>();
  /** By a key that cannot be guessed, so that a client answers only what it was asked, and once. */
  readonly #parked = new Map<string, Parked>();

  constructor(calls: OutsideCalls, setting: ToolCallDeps) {
    this.#calls = calls;
    this.#setting = setting;
  }

  take(request: ClientCall): Promise<Response> {
    if (this.#closing.signal.aborted) throw new UserError("The server is stopping, so nothing ran.");
    const { mcpReq, http } = request.context;
    const stop = interruption([this.#closing.signal, mcpReq.signal, ...(http?.req ? [http.req.signal] : [])]);
    const progress = new Progress(mcpReq);
    const going = this.#carry(request, stop.signal, progress).finally(() => {
      stop.dispose();
      progress.close();
      this.#going.delete(going);
    });
    this.#going.add(going);
    return going;
  }

  async close(): Promise<void> {
    this.#closing.controller.abort();
    await Promise.allSettled(this.#going);
    const { signal } = this.#closing;
    await Promise.allSettled(
      [...this.#parked.values()].map(({ call }) => this.#calls.settled(call.runId, { signal })),
    );
  }

  async #carry(request: ClientCall, signal: AbortSignal, progress: Progress): Promise<Response> {
    const { name, argumentText, era, context } = request;
    const options = { signal, listener: progress.listener, force: this.#setting.force };
    let call = await (this.#resume(request, options) ?? this.#calls.call(name, argumentText, options));
    while (canElicit(request) && !signal.aborted) {
      const asked = call.asked.find((one) => "call" in one);
      if (!asked) break;
      const form = formOf(asked, this.#setting.describeCall(asked.call));
      if (era === "modern") {
        const requestState = randomUUID();
        this.#parked.set(requestState, { name, argumentText, call, asked });
        return inputRequired({ inputRequests: { [FORM_KEY]: inputRequired.elicit(form) }, requestState });
      }
      const reply = await context.mcpReq
        .send({ method: "elicitation/create", params: form }, { signal, timeout: LONGEST_TIMER_MS })
        .catch(() => undefined);
      call = await this.#answer(call, asked, reply, options);
    }
    if (call.status !== "waiting") return resultOf(call);
    const onWaiting = ({ asked }: CallResult): void => {
      const text = asked.map((one) => this.#setting.howToAnswer(one.state.runId, one)).join("\n");
      this.#setting.note(text);
      progress.say(text);
    };
    return resultOf(await this.#calls.settled(call.runId, { signal, onWaiting }));
  }

  #resume(
    { name, argumentText, context }: ClientCall,
    options: CallOptions,
  ): Promise<CallResult> | undefined {
    const key = context.mcpReq.requestState<string>();
    if (key === undefined) return undefined;
    const parked = this.#parked.get(key);
    if (parked?.name !== name || parked.argumentText !== argumentText) {
      throw new ProtocolError(
        ProtocolErrorCode.InvalidParams,
        "This requestState belongs to no call that waits with these arguments. Call the tool afresh.",
      );
    }
    this.#parked.delete(key);
    const reply = inputResponse(context.mcpReq.inputResponses, FORM_KEY);
    return this.#answer(parked.call, parked.asked, reply.kind === "elicit" ? reply : undefined, options);
  }

  /** Where the client gave no answer, or another process was first, the client is asked no more. */
  async #answer(
    call: CallResult,
    asked: AskedCall,
    reply: FormResult | undefined,
    options: CallOptions,
  ): Promise<CallResult> {
    try {
      if (reply) return await this.#calls.decide(answerOf(asked, reply), options);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.#setting.note(error.message);
    }
    return { ...call, asked: [] };
  }
}

function resultOf({ status, result, outputs, runId, childRunId }: CallResult): CallToolResult {
  // Outputs that were cut from the text would get past the tool's limit here.
  const isWhole = status === "succeeded" && result.startsWith(JSON.stringify(outputs));
  return {
    content: [{ type: "text", text: result }],
    ...(isWhole && { structuredContent: outputs }),
    isError: status !== "succeeded",
    _meta: { "dagwright/call": { status, runId, childRunId } },
  };
}

type AskedCall = Extract<Asked, { call: CallHumanRequest }>;

interface FormResult {
  readonly action: "accept" | "decline" | "cancel";
  readonly content?: Record<string, unknown>;
}

interface Caller {
  readonly era: McpRequestContext["era"];
  readonly server: Server;
  readonly context: ServerContext;
}

function canElicit({ era, server, context }: Caller): boolean {
  const envelope: { [CLIENT_CAPABILITIES_META_KEY]?: ClientCapabilities } = context.mcpReq.envelope ?? {};
  const declared = era === "modern" ? envelope[CLIENT_CAPABILITIES_META_KEY] : server.getClientCapabilities();
  const modes = declared?.elicitation;
  // A client that names no mode has forms.
  return modes !== undefined && (modes.form !== undefined || modes.url === undefined);
}

/** Consent is a field of its own, since a client may accept an empty form without showing it. */
function formOf({ call }: AskedCall, description: string): ElicitRequestFormParams {
  if (call.asks === "reply") {
    const properties = { answer: { type: "string", title: "Answer" } } as const;
    return { message: description, requestedSchema: { type: "object", properties, required: ["answer"] } };
  }
  const properties = { approve: { type: "boolean", title: `Run ${call.tool}`, default: false } } as const;
  return {
    message: `Allow this call?\n${description}`,
    requestedSchema: { type: "object", properties, required: ["approve"] },
  };
}

/** Anything but a clear yes is a refusal. */
function answerOf({ state, step, call }: AskedCall, { action, content = {} }: FormResult): Answer {
  const target = { runId: state.runId, step, call: call.callId, inputs: new Map<string, string>() };
  const { approve, answer } = action === "accept" ? content : ({} as typeof content);
  if (call.asks === "reply" && typeof answer === "string")
    return { ...target, decision: "approve", inputs: new Map([["answer", answer]]) };
  return { ...target, decision: call.asks === "consent" && approve === true ? "approve" : "reject" };
}

/** Many clients give up on a request that has been silent for a minute. */
const REPEAT_MS = 15_000;

/** Tells a client that asked for it how its call is going. There is no total, since steps repeat and branch. */
class Progress {
  readonly #request: ServerContext["mcpReq"];
  #count = 0;
  #repeat: NodeJS.Timeout | undefined;

  constructor(request: ServerContext["mcpReq"]) {
    this.#request = request;
  }

  readonly listener: RunListener = (event, state) => {
    if (state.started.parentRunId === undefined) return;
    if (event.type !== "step.started" && event.type !== "step.retrying" && event.type !== "step.finished")
      return;
    const line = describeEvent(event, state);
    if (line !== undefined) this.say(line);
  };

  say(message: string): void {
    const progressToken = this.#request._meta?.progressToken;
    if (progressToken === undefined || this.#request.signal.aborted) return;
    const params = { progressToken, progress: ++this.#count, message };
    // A client that has gone stops the call by its signal.
    this.#request.notify({ method: "notifications/progress", params }).catch(() => {});
    clearTimeout(this.#repeat);
    this.#repeat = setTimeout(() => this.say(message), REPEAT_MS);
  }

  close(): void {
    clearTimeout(this.#repeat);
  }
}
