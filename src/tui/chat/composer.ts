import { readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { dagFilesIn, isFolder, nameIn } from "../../dag-library/dag-files.ts";
import { Editor } from "../terminal/editor.ts";
import type { Keypress } from "../terminal/keys.ts";
import { verticalStep } from "../terminal/keys.ts";
import { drawChoices, drawField, type MenuItem, type Panel } from "../terminal/panel.ts";
import type { Look } from "../terminal/text.ts";
import type { InputHistory } from "./input-history.ts";

interface Completion {
  /** What is replaced: the end of the text before the cursor. */
  readonly typed: string;
  readonly choices: readonly MenuItem[];
}

interface CompletionSources {
  readonly commands: readonly MenuItem[];
  readonly workingDir: string;
  readonly dagsFolder: string;
}

/** The message box: an editor with history and completion. */
export class Composer {
  readonly editor = new Editor();
  readonly history: InputHistory;
  readonly #sources: CompletionSources;
  #completion: Completion | undefined;
  #selected = 0;
  #width = 77;

  constructor(history: InputHistory, sources: CompletionSources) {
    this.history = history;
    this.#sources = sources;
  }

  get isEmpty(): boolean {
    return this.editor.text === "";
  }

  get isCompleting(): boolean {
    return this.#completion !== undefined;
  }

  set(text: string): void {
    this.editor.set(text);
    this.#completion = undefined;
  }

  clear(): void {
    this.set("");
    this.history.rewind();
  }

  /** Returns the message when the key sends it, which may be empty. */
  press(key: Keypress): string | undefined {
    const { editor } = this;
    const step = verticalStep(key);
    const menu = this.#completion;
    const choice = menu?.choices[this.#selected];
    if (menu && step) {
      this.#selected = (this.#selected + step + menu.choices.length) % menu.choices.length;
    } else if (menu && key.name === "escape") {
      this.#completion = undefined;
    } else if (menu && choice && (key.name === "tab" || key.name === "enter")) {
      const isWhole = menu.typed.startsWith("/") || menu.typed === `@${choice.label}`;
      editor.replaceBeforeCursor(menu.typed.length, insertionOf(menu.typed, choice));
      if (key.name === "enter" && isWhole) return this.#take();
      this.#suggest();
    } else if (step) {
      const recalled = editor.moveRow(step, this.#width) ? undefined : this.history.step(step, editor.value);
      if (recalled !== undefined) this.set(recalled);
    } else if (key.name === "enter") {
      if (!editor.beforeCursor.endsWith("\\")) return this.#take();
      editor.replaceBeforeCursor(1, "\n");
    } else {
      editor.press(key);
      this.#suggest();
    }
    return undefined;
  }

  draw(look: Look, height: number, placeholder: string): Panel {
    this.#width = look.width - 3;
    const menu = this.#completion
      ? drawChoices(this.#completion.choices, this.#selected, look, Math.min(8, height - 1))
      : [];
    const field = drawField(this.editor, look, Math.min(12, height - menu.length), placeholder);
    return { ...field, below: menu };
  }

  #suggest(): void {
    this.#completion = complete(this.editor.beforeCursor, this.#sources);
    this.#selected = 0;
  }

  #take(): string {
    const text = this.editor.value.trimEnd();
    if (text !== "") this.history.add(text);
    this.clear();
    return text;
  }
}

/** Commands after a `/` that starts the message; DAGs and files after an `@` that starts a word. */
function complete(beforeCursor: string, sources: CompletionSources): Completion | undefined {
  const typed = /^\/[a-z]*$|(?<=^|\s)@("[^"\n]*|[^\s"]*)$/.exec(beforeCursor)?.[0];
  if (typed === undefined) return undefined;
  const choices = typed.startsWith("/")
    ? sources.commands.filter(({ label }) => label.startsWith(typed))
    : mentions(typed.replace(/^@"?/, ""), sources);
  return choices.length === 0 ? undefined : { typed, choices };
}

/** A folder is left open, so that completion goes on inside it. */
function insertionOf(typed: string, { label }: MenuItem): string {
  if (typed.startsWith("/")) return `${label} `;
  const quote = /\s/.test(label) ? '"' : "";
  return `@${quote}${label}${label.endsWith("/") ? "" : `${quote} `}`;
}

function mentions(typed: string, { workingDir, dagsFolder }: CompletionSources): MenuItem[] {
  const folder = typed.slice(0, typed.lastIndexOf("/") + 1);
  const start = typed.slice(folder.length);
  const inside = resolve(workingDir, folder);
  const dags = listed(() => dagFilesIn(dagsFolder).map((file) => nameIn(dagsFolder, file)));
  const names = listed(() => readdirSync(inside)).filter(
    (name) => start.startsWith(".") || !name.startsWith("."),
  );
  return [
    ...matching(dags, typed).map((label) => ({ label, note: "DAG" })),
    ...matching(names, start).map((name) => ({
      label: folder + name + (isFolder(join(inside, name)) ? "/" : ""),
    })),
  ];
}

function matching(names: readonly string[], typed: string): string[] {
  const matchAt = (name: string): number => name.toLowerCase().indexOf(typed.toLowerCase());
  return names
    .filter((name) => matchAt(name) >= 0)
    .sort((a, b) => Math.sign(matchAt(a)) - Math.sign(matchAt(b)))
    .slice(0, 100);
}

/** A half-typed path often names no folder. */
function listed(list: () => string[]): string[] {
  try {
    return list();
  } catch {
    return [];
  }
}
