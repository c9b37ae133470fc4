import { isJsonObject, jsonToText } from "../base/json.ts";
import type { Decision, OpenQuestion } from "../conversation/events.ts";
import type { Answer, ChatQuestion } from "./session.ts";
import type { Permission } from "./tools/author-tool.ts";

export interface Attendance {
  /** Someone is there to answer. */
  readonly attended: boolean;
  /** Every call is allowed beforehand. */
  readonly allowsAll: boolean;
}

export const UNATTENDED = "Nobody can be asked, since the chat was started with -p.";

/** Puts questions to the user, one at a time. */
export class Desk {
  readonly attendance: Attendance;
  readonly #changed: () => void;
  readonly #mask: (text: string) => string;
  readonly #open: { readonly question: ChatQuestion; settle(answer: Answer | undefined): void }[] = [];

  constructor(attendance: Attendance, mask: (text: string) => string, changed: () => void) {
    this.attendance = attendance;
    this.#mask = mask;
    this.#changed = changed;
  }

  get question(): ChatQuestion | undefined {
    return this.#open[0]?.question;
  }

  answer(callId: string, answer: Answer): void {
    if (this.question?.callId === callId) this.#open[0]?.settle(answer);
  }

  /** Undefined once `signal` is aborted. */
  put(question: ChatQuestion, signal: AbortSignal): Promise<Answer | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const withdraw = (): void => entry.settle(undefined);
      const entry = {
        question: this.#masked(question),
        settle: (answer: Answer | undefined): void => {
          signal.removeEventListener("abort", withdraw);
          this.#open.splice(this.#open.indexOf(entry), 1);
          resolve(answer);
          this.#changed();
        },
      };
      signal.addEventListener("abort", withdraw);
      this.#open.push(entry);
      this.#changed();
    });
  }

  /** Decides a call of this chat, or of a conversation in a run beneath it. */
  async decide(
    call: OpenQuestion,
    signal: AbortSignal,
    permission: Permission = { title: `Call ${call.tool}?`, detail: JSON.stringify(call.arguments, null, 2) },
  ): Promise<(Decision & { readonly granted?: string }) | undefined> {
    const { callId, tool, asks } = call;
    if (asks === "consent" && this.attendance.allowsAll) return { approved: true };
    if (!this.attendance.attended) return { approved: false, text: UNATTENDED };
    const { grant, ...shown } = permission;
    const question: ChatQuestion =
      asks === "reply"
        ? questionInWords(call)
        : { kind: "permission", callId, tool, ...shown, always: grant?.label };
    const answer = await this.put(question, signal);
    if (answer === undefined) return undefined;
    if (answer.kind === "no") return { approved: false, text: answer.reason };
    // Words are no consent, whatever they say.
    if (answer.kind === "reply") return { approved: asks === "reply", text: answer.text };
    return { approved: true, granted: answer.kind === "always" ? grant?.key : undefined };
  }

  #masked(question: ChatQuestion): ChatQuestion {
    const mask = this.#mask;
    if (question.kind === "ask_user")
      return { ...question, question: mask(question.question), options: question.options.map(mask) };
    const { title, command, detail } = question;
    return {
      ...question,
      title: mask(title),
      command: command && mask(command),
      detail: detail && mask(detail),
    };
  }
}

function questionInWords({ callId, arguments: given }: OpenQuestion): ChatQuestion {
  const { question = "", options } = isJsonObject(given) ? given : {};
  return {
    kind: "ask_user",
    callId,
    question: jsonToText(question),
    options: Array.isArray(options) ? options.map(jsonToText) : [],
  };
}
