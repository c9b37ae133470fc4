import type { ChatDecision, ChatQuestion } from "../../author/chat-types.ts";
import { fit } from "../format.ts";
import { Editor } from "../terminal/editor.ts";
import type { Keypress } from "../terminal/keys.ts";
import { verticalStep } from "../terminal/keys.ts";
import { beneath, drawChoices, drawField, type MenuItem, type Panel } from "../terminal/panel.ts";
import { fitPlain, type Look } from "../terminal/text.ts";
import { drawRequest } from "./draw/item.ts";

/** Longer than the gap between two keys of someone typing, and than it takes to notice a prompt. */
export const QUIET_MS = 700;

interface Option extends MenuItem {
  readonly answer: ChatDecision;
  /** Typing just one of these selects the option. */
  readonly words: readonly string[];
}

/**
 * A question from the agent. Keys go on to the message box until the prompt takes the focus, which it does once
 * the box is empty and the keyboard has been still. Even then only Enter answers, so that no stray letter can.
 */
export class QuestionPrompt {
  readonly question: ChatQuestion;
  readonly #options: readonly Option[];
  readonly #editor = new Editor();
  #selected: number | undefined = 0;
  #hasFocus = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(question: ChatQuestion) {
    this.question = question;
    this.#options = optionsOf(question);
  }

  get hasFocus(): boolean {
    return this.#hasFocus;
  }

  /** Starts the wait afresh, or gives it up if there is no `onFocus`. */
  awaitQuiet(onFocus?: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#hasFocus = false;
    if (onFocus === undefined) return;
    // After a stall, timers run before input is read. The immediate lets waiting keys restart the wait first.
    const timer = setTimeout(() => {
      setImmediate(() => {
        if (this.#timer !== timer) return;
        this.#hasFocus = true;
        onFocus();
      });
    }, QUIET_MS).unref();
    this.#timer = timer;
    // The prompt is about to be drawn, and however long that takes is no time to read it.
    queueMicrotask(() => this.#timer === timer && timer.refresh());
  }

  /** Only for a prompt that has the focus. */
  press(key: Keypress): ChatDecision | undefined {
    const step = verticalStep(key);
    const { length } = this.#options;
    if (key.name === "enter") return this.#answer();
    if (step && length > 0)
      this.#selected = ((this.#selected ?? (step === 1 ? -1 : 0)) + step + length) % length;
    else {
      const before = this.#editor.text;
      this.#editor.press(key);
      if (this.#editor.text !== before) this.#selected = this.#meantByText();
    }
    return undefined;
  }

  /** What was typed that no answer has used, so that it can go back to the message box. */
  get typed(): string {
    return this.#isWord() ? "" : this.#editor.value;
  }

  /** `messageBox` stands beneath the choices while the prompt lacks the focus. */
  draw(look: Look, height: number, messageBox: (height: number) => Panel, hasDraft: boolean): Panel {
    const { style, width } = look;
    const { question } = this;
    const isPermission = question.kind === "permission";
    const tall = isPermission ? drawRequest(question, look).length : 0;
    const scroll =
      tall + this.#options.length + 3 > height
        ? style.paint("yellow", `  ↑ ${tall} lines: scroll up to read all`)
        : "";
    const title = isPermission
      ? [fit(style.paint("bold", fitPlain(question.title, width >> 1)) + scroll, width)]
      : [];
    const selected = this.#hasFocus ? this.#selected : undefined;
    const choices = drawChoices(this.#options, selected, look, height - title.length - 1);
    const head = [...title, ...choices.map((row) => (this.#hasFocus ? row : style.paint("dim", row)))];
    const room = Math.min(5, height - head.length);
    const placeholder = isPermission ? "or type what to do instead" : "Type your answer";
    const field = this.#hasFocus ? drawField(this.#editor, look, room, placeholder) : messageBox(room);
    const hint = this.#hasFocus
      ? `${this.#options.length > 0 && width > 46 ? "↑↓ choose · " : ""}enter confirms · esc interrupts`
      : hasDraft
        ? "Send or clear your message to answer, or press tab to keep it"
        : "";
    return {
      ...beneath(head, field),
      accent: "yellow",
      below: [style.paint("dim", fit(`  ${hint}`, width))],
    };
  }

  #answer(): ChatDecision | undefined {
    const text = this.typed.trim();
    const answer = this.#options[this.#selected ?? -1]?.answer;
    if (answer?.kind === "no" && text !== "") return { kind: "no", reason: text };
    // Without options an empty reply is one too, as for an optional field of a form.
    return answer ?? (text === "" && this.#options.length > 0 ? undefined : { kind: "reply", text });
  }

  #isWord(): boolean {
    return this.#options.some(({ words }) => words.includes(this.#editor.text.toLowerCase()));
  }

  #meantByText(): number | undefined {
    const text = this.#editor.text.toLowerCase();
    const named = this.#options.findIndex(({ words }) => words.includes(text));
    if (named >= 0) return named;
    // Deleting a reason leaves "No" selected: it must not fall back to "Yes".
    return this.question.kind === "permission" ? this.#options.length - 1 : undefined;
  }
}

function optionsOf(question: ChatQuestion): Option[] {
  if (question.kind === "ask_user")
    return question.options.map((text) => ({ label: text, answer: { kind: "reply", text }, words: [] }));
  const always: Option = {
    label: `Always: allow ${question.always} in this chat`,
    answer: { kind: "always" },
    words: ["a", "always"],
  };
  return [
    { label: "Yes", answer: { kind: "once" }, words: ["y", "yes"] },
    ...(question.always === undefined ? [] : [always]),
    { label: "No", answer: { kind: "no" }, words: ["n", "no"] },
  ];
}
