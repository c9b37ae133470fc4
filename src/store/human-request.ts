// What a run asks of a person, and what the person decides. The parts that the journal stores are beside their events.
import type { CallDecision, CallHumanRequest } from "../conversation/events.ts";
import type { RunEvent, StepHumanRequest } from "./events.ts";

/** A step, or one of its tool calls, that waits for a person. The REST API sends it as it is, so fields are only added. */
export type HumanRequest = { readonly runId: string; readonly dag: string; readonly step: string } & (
  | { readonly kind: "step"; readonly question: StepHumanRequest }
  | ({ readonly kind: "call" } & CallHumanRequest)
);

export type Decision = StepDecision | CallDecision;

/** A call accepts one too, since a command or an HTTP client need not know whether a step or a call waits. */
export interface StepDecision {
  readonly action: "approve" | "reject" | "push_back";
  /** The reply to a model's question is the input `answer`. */
  readonly inputs: ReadonlyMap<string, string>;
  readonly reason?: string;
  /** The inputs came from a program, and not from an operator's hands. */
  readonly outside?: boolean;
}

export type DecisionEvent = Extract<RunEvent, { type: "step.answered" | "call.answered" }>;
