import {
  CLIENT_CAPABILITIES_META_KEY,
  type ClientCapabilities,
  type ElicitRequestFormParams,
  type McpRequestContext,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import type { OpenQuestion } from "../conversation/events.ts";
import type { Answer } from "../engine/control/answers.ts";
import type { Asked } from "../engine/control/asked.ts";

export type AskedCall = Extract<Asked, { call: OpenQuestion }>;

export interface Reply {
  readonly action: "accept" | "decline" | "cancel";
  readonly content?: Record<string, unknown>;
}

interface Caller {
  readonly era: McpRequestContext["era"];
  readonly server: Server;
  readonly context: ServerContext;
}

export function canElicit({ era, server, context }: Caller): boolean {
  const envelope: { [CLIENT_CAPABILITIES_META_KEY]?: ClientCapabilities } = context.mcpReq.envelope ?? {};
  const declared = era === "modern" ? envelope[CLIENT_CAPABILITIES_META_KEY] : server.getClientCapabilities();
  const modes = declared?.elicitation;
  // A client that names no mode has forms.
  return modes !== undefined && (modes.form !== undefined || modes.url === undefined);
}

/** Consent is a field of its own, since a client may accept an empty form without showing it. */
export function formOf({ call }: AskedCall, description: string): ElicitRequestFormParams {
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
export function answerOf({ state, step, call }: AskedCall, { action, content = {} }: Reply): Answer {
  const target = { runId: state.runId, step, call: call.callId, inputs: new Map<string, string>() };
  const { approve, answer } = action === "accept" ? content : ({} as typeof content);
  if (call.asks === "reply" && typeof answer === "string")
    return { ...target, decision: "approve", inputs: new Map([["answer", answer]]) };
  return { ...target, decision: call.asks === "consent" && approve === true ? "approve" : "reject" };
}
