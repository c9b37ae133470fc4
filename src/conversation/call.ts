import { keepEnds } from "../base/excerpt.ts";
import { isJsonObject, tryParseJson } from "../base/json.ts";
import { didYouMean } from "../base/nearest.ts";
import { checkArguments } from "./arguments.ts";
import { type CallSetting, record } from "./conversation.ts";
import type { ConversationEvent } from "./events.ts";
import { quoteLongIntegers } from "./long-numbers.ts";
import { withRepeatNote } from "./repeated-failure.ts";
import { type CallState, questionOf } from "./thread.ts";
import { cutOffOutcome, type Tool, type ToolOutcome, type ToolRequest } from "./tool.ts";

const DEFAULT_RESULT_BYTES = 32 * 1024;
const CUT_SHORT =
  "Your reply hit its token limit, so this call may be incomplete and was not run. Send a shorter one.";

type Checked =
  | { readonly tool: Tool; readonly given: Pick<ToolRequest, "arguments" | "texts"> }
  | { readonly problem: string };

/** One call, taken from wherever the journal left it towards its result. */
export class Call {
  readonly #conversation: CallSetting;
  readonly #state: CallState;
  readonly #checked: Checked;

  private constructor(conversation: CallSetting, state: CallState, checked: Checked) {
    this.#conversation = conversation;
    this.#state = state;
    this.#checked = checked;
  }

  static async check(conversation: CallSetting, state: CallState, cutShort: boolean): Promise<Call> {
    return new Call(
      conversation,
      state,
      cutShort ? { problem: CUT_SHORT } : await checked(state, conversation.tools),
    );
  }

  /** A call that will not run has no effects either. */
  get readOnly(): boolean {
    return !("tool" in this.#checked) || this.#checked.tool.readOnly === true;
  }

  get #asks(): Tool["asks"] {
    return "tool" in this.#checked ? this.#checked.tool.asks : undefined;
  }

  /** Records that the call waits for a person, if it is one that must. Says whether it is. */
  async putQuestion(asks: Tool["asks"] = this.#asks): Promise<boolean> {
    if (asks && this.#state.phase === "new") {
      await record(this.#conversation, this.#started(), {
        type: "call.waiting",
        callId: this.#state.part.id,
        asks,
      });
    }
    return asks !== undefined;
  }

  /** False when the call is left waiting. After a stop it always gets a result. */
  async answer(): Promise<boolean> {
    const state = this.#state;
    const { signal, sink } = this.#conversation;
    if (state.phase === "finished") return true;
    // Nothing else is awaited before a call is first recorded, which keeps overlapping calls in order.
    const preparing = this.#prepare();
    const prepared = preparing ? await preparing : { asks: this.#asks };
    if ("status" in prepared) {
      await this.#finish(prepared, 0);
      return true;
    }
    if (prepared.asks && !signal.aborted) await this.putQuestion(prepared.asks);
    const question = signal.aborted ? undefined : questionOf(state);
    const decision = question && (await sink.ask?.(question, signal));
    if (decision)
      await record(this.#conversation, { type: "call.answered", callId: state.part.id, ...decision });
    if (questionOf(state) && !signal.aborted) return false;

    const refusal = this.#refusal();
    if (refusal === undefined && "tool" in this.#checked) return this.#run(this.#checked);
    if (refusal) await this.#finish(refusal, 0);
    return true;
  }

  #prepare(): ReturnType<NonNullable<Tool["prepare"]>> | undefined {
    const { signal } = this.#conversation;
    const { part, decision } = this.#state;
    if ("problem" in this.#checked || signal.aborted || decision || hasBegun(this.#state)) return undefined;
    return this.#checked.tool.prepare?.({ ...this.#checked.given, callId: part.id, signal });
  }

  #refusal(): ToolOutcome | undefined {
    const { part, decision } = this.#state;
    const mayHaveRun = hasBegun(this.#state);
    if (decision?.approved === false) {
      return {
        status: "denied",
        result: `A person rejected this call, so nothing ran.${decision.text ? ` Their reason: ${decision.text}` : ""}`,
      };
    }
    if (this.#conversation.signal.aborted) return stoppedOutcome(this.#state);
    // The tool may have been removed or changed since the call began, which must not read as "nothing ran".
    if ("problem" in this.#checked)
      return mayHaveRun ? cutOffOutcome(part.name) : { status: "invalid", result: this.#checked.problem };
    return undefined;
  }

  async #run({ tool, given }: Extract<Checked, { tool: Tool }>): Promise<boolean> {
    const { phase, part, decision } = this.#state;
    const callId = part.id;
    const cutOff = hasBegun(this.#state);
    await record(this.#conversation, phase === "new" ? this.#started() : { type: "call.resumed", callId });
    const started = performance.now();
    const outcome = await tool.call({
      ...given,
      callId,
      cutOff,
      reply: decision?.text,
      signal: this.#conversation.signal,
    });
    if (outcome.status === "waiting") await record(this.#conversation, { type: "call.waiting", callId });
    else await this.#finish(outcome, performance.now() - started, tool.maxResultBytes);
    return outcome.status !== "waiting";
  }

  #finish({ status, result }: ToolOutcome, milliseconds: number, limit?: number): Promise<void> {
    // Masked first, since a cut could leave half of a secret that the mask would not know.
    const shown = withinLimit(this.#conversation.mask(result), limit);
    const { thread } = this.#conversation;
    const finished = {
      type: "call.finished" as const,
      callId: this.#state.part.id,
      status,
      result: withRepeatNote({ status, result: shown }, this.#state, thread),
      durationMs: Math.round(milliseconds),
    };
    return record(this.#conversation, ...(this.#state.phase === "new" ? [this.#started()] : []), finished);
  }

  #started(): ConversationEvent {
    const { id: callId, name: tool, arguments: text } = this.#state.part;
    return {
      type: "call.started",
      callId,
      tool,
      arguments: isJsonObject(tryParseJson(text)) ? JSON.parse(quoteLongIntegers(text)) : text,
    };
  }
}

/** A long result keeps its start and its end. */
export function withinLimit(result: string, limit = DEFAULT_RESULT_BYTES): string {
  const gap = (omitted: number): string =>
    `\n[${omitted} bytes were cut here: the result is over the limit of ${limit} bytes.]\n`;
  return keepEnds(result, limit, gap);
}

/** The result of a call that is still open when its run is stopped. */
export function stoppedOutcome(call: CallState): ToolOutcome {
  if (hasBegun(call)) return cutOffOutcome(call.part.name);
  return { status: "interrupted", result: "The run was stopped before this call started. Nothing ran." };
}

/** Ends the last turn's calls that have not begun, as a stop would. */
export async function dropUnbegunCalls(conversation: CallSetting): Promise<void> {
  const stopped = { ...conversation, signal: AbortSignal.abort() };
  for (const state of conversation.thread.lastTurn?.calls ?? []) {
    if (!hasBegun(state)) await (await Call.check(stopped, state, false)).answer();
  }
}

function hasBegun({ phase, asks }: CallState): boolean {
  return phase === "running" || (phase === "waiting" && asks === undefined);
}

async function checked({ part }: CallState, tools: readonly Tool[]): Promise<Checked> {
  const tool = tools.find(({ definition }) => definition.name === part.name);
  if (!tool) {
    const names = tools.map(({ definition }) => definition.name);
    const choice = names.length === 0 ? "Answer without tools." : `The tools are: ${names.join(", ")}.`;
    return { problem: `Unknown tool "${part.name}".${didYouMean(part.name, names)} ${choice}` };
  }
  const given = await checkArguments(part.arguments, tool.definition);
  return "problem" in given ? given : { tool, given };
}
