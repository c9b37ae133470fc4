import { fit } from "../format.ts";
import { Editor } from "../terminal/editor.ts";
import type { Keypress } from "../terminal/keys.ts";
import { verticalStep } from "../terminal/keys.ts";
import { beneath, drawChoices, drawField, type MenuItem, type Panel } from "../terminal/panel.ts";
import { fitPlain, type Look } from "../terminal/text.ts";

/** Questions that the terminal itself asks. Each gives undefined on Esc. */
export interface DialogOpener {
  pick<Picked extends MenuItem>(title: string, choices: readonly Picked[]): Promise<Picked | undefined>;
  /** An empty answer gives `fallback`. */
  promptText(title: string, fallback: string): Promise<string | undefined>;
}

/** Holds the dialog that is open, and turns its end into the answer that a command awaits. */
export class Dialogs implements DialogOpener {
  readonly #onChange: () => void;
  #open: { dialog: InputDialog; end: (isConfirmed: boolean) => void } | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  get open(): InputDialog | undefined {
    return this.#open?.dialog;
  }

  readonly pick = async <Picked extends MenuItem>(
    title: string,
    choices: readonly Picked[],
  ): Promise<Picked | undefined> => {
    const dialog = new InputDialog(title, "Type to filter", choices);
    return (await this.#show(dialog)) ? dialog.picked : undefined;
  };

  readonly promptText = async (title: string, fallback: string): Promise<string | undefined> => {
    const dialog = new InputDialog(title, fallback);
    return (await this.#show(dialog)) ? dialog.text || fallback : undefined;
  };

  press(key: Keypress): void {
    const outcome = this.#open?.dialog.press(key);
    if (outcome === undefined) return;
    this.#open?.end(outcome === "confirmed");
    this.#open = undefined;
  }

  #show(dialog: InputDialog): Promise<boolean> {
    return new Promise((end) => {
      this.#open?.end(false);
      this.#open = { dialog, end };
      this.#onChange();
    });
  }
}

/** A list that typing filters, or without `choices` a line of text. */
class InputDialog<Picked extends MenuItem = MenuItem> {
  readonly #title: string;
  readonly #choices: readonly Picked[] | undefined;
  readonly #placeholder: string;
  readonly #editor = new Editor();
  #selected = 0;

  constructor(title: string, placeholder: string, choices?: readonly Picked[]) {
    this.#title = title;
    this.#placeholder = placeholder;
    this.#choices = choices;
  }

  get text(): string {
    return this.#editor.value.trim();
  }

  get picked(): Picked | undefined {
    return this.#matches()[this.#selected];
  }

  press(key: Keypress): "confirmed" | "cancelled" | undefined {
    const step = verticalStep(key);
    const { length } = this.#matches();
    if (key.name === "escape" || key.name === "ctrl+c") return "cancelled";
    if (key.name === "enter") return this.#choices && length === 0 ? undefined : "confirmed";
    if (step === undefined) this.#editor.press(key);
    this.#selected = step && length > 0 ? (this.#selected + step + length) % length : 0;
    return undefined;
  }

  draw(look: Look, height: number): Panel {
    const { style, width } = look;
    const matches = this.#matches();
    const list =
      this.#choices && matches.length === 0
        ? [style.paint("dim", "  Nothing matches.")]
        : drawChoices(matches, this.#selected, look, Math.min(10, height - 2));
    const head = [style.paint("bold", fitPlain(this.#title, width)), ...list];
    const hint = `  ${this.#choices && width > 46 ? "↑↓ choose · " : ""}enter confirms · esc cancels`;
    return {
      ...beneath(head, drawField(this.#editor, look, 1, this.#placeholder)),
      accent: "cyan",
      below: [style.paint("dim", fit(hint, width))],
    };
  }

  /** Those whose label matches come before those whose note does. */
  #matches(): Picked[] {
    const has = (text = ""): boolean => text.toLowerCase().includes(this.text.toLowerCase());
    const choices = this.#choices ?? [];
    return [
      ...new Set([...choices.filter(({ label }) => has(label)), ...choices.filter(({ note }) => has(note))]),
    ];
  }
}
