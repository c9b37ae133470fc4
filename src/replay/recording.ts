import type { ToolOutcome } from "../conversation/tool.ts";
import type { StopReason, ToolDefinition } from "../llm/model.ts";

export const RECORDING_FORMAT = "dagwright-recording";
/** People commit these files, so a change that an older reader would misread needs a new version. */
export const RECORDING_VERSION = 1;

/** A run's conversations, as `export` writes them. */
export interface Recording {
  readonly format: typeof RECORDING_FORMAT;
  readonly version: number;
  readonly runId: string;
  /** These two let a comparison leave out what changes from run to run. */
  readonly runsFolder: string;
  readonly runIds: readonly string[];
  /** Those that no tool call led to, in the order that they began. */
  readonly conversations: readonly RecordedConversation[];
}

export interface RecordedConversation {
  readonly dag: string;
  /** Where the project was, and the DAG's file within it. */
  readonly project: string;
  readonly file: string;
  /** Which of the file's documents, from 0. */
  readonly document: number;
  /** The foreach steps around the step, outermost first. */
  readonly within: readonly string[];
  readonly step: string;
  /** The run that held it. */
  readonly runId?: string;
  /** Only those that the caller gave. */
  readonly params: readonly { readonly name?: string; readonly text: string; readonly outside: boolean }[];
  /** Set when the run was given another than its file's folder. */
  readonly workingDir?: string;
  readonly provider: string;
  readonly model: string;
  readonly tools: readonly ToolDefinition[];
  readonly messages: readonly RecordedMessage[];
  readonly turns: readonly RecordedTurn[];
  /** Why the step failed, if it did. */
  readonly error?: string;
}

export interface RecordedMessage {
  readonly role: "system" | "user" | "assistant";
  readonly text: string;
}

export interface RecordedTurn {
  readonly text: string;
  readonly thinking?: string;
  readonly stopReason: StopReason;
  readonly calls: readonly RecordedCall[];
  /** What the loop then told the model, about an answer that would not do or a malformed call. */
  readonly correction?: string;
}

export interface RecordedCall {
  readonly id: string;
  readonly tool: string;
  /** JSON text as the model wrote it, which may not parse. */
  readonly arguments: string;
  /** Absent for a call that never got one. */
  readonly outcome?: ToolOutcome;
  readonly childRunId?: string;
  /** Those that the tool, or the step of an agent DAG, held. */
  readonly conversations?: readonly RecordedConversation[];
}

/** The calls of these conversations, each followed by those beneath it. */
export function everyCall(conversations: readonly RecordedConversation[]): RecordedCall[] {
  return conversations.flatMap(callsIn).flatMap((call) => [call, ...everyCall(call.conversations ?? [])]);
}

export function callsIn({ turns }: RecordedConversation): RecordedCall[] {
  return turns.flatMap(({ calls }) => calls);
}
