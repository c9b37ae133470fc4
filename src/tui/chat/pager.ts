import type { ChatItem } from "../../author/chat-types.ts";
import { fit } from "../format.ts";
import type { Keypress } from "../terminal/keys.ts";
import { rowsMovedBy } from "../terminal/keys.ts";
import { type Look, spaced } from "../terminal/text.ts";
import { drawItem } from "./draw/item.ts";

const CLOSING_KEYS = new Set(["ctrl+o", "escape", "q", "ctrl+c"]);

/** The chat so far with every call expanded, a screen at a time. It opens at the end. */
export class Pager {
  readonly #items: readonly ChatItem[];
  #drawn: { width: number; lines: string[] } | undefined;
  #top = Number.POSITIVE_INFINITY;
  #room = 1;

  constructor(items: readonly ChatItem[]) {
    this.#items = items;
  }

  /** False once the key closes it. */
  press(key: Keypress): boolean {
    const names = key.name === "text" ? [...(key.text ?? "")] : [key.name];
    for (const name of names) this.#scroll(rowsMovedBy(name, this.#room) ?? 0);
    return !names.some((name) => CLOSING_KEYS.has(name));
  }

  draw(look: Look, height: number, isAwaited: boolean): string[] {
    if (this.#drawn?.width !== look.width) {
      const lines = this.#items.flatMap((item) => spaced(drawItem(item, look, true))).slice(1);
      this.#drawn = { width: look.width, lines };
    }
    const { lines } = this.#drawn;
    this.#room = Math.max(1, height - 2);
    this.#scroll(0);
    const shown = lines.slice(this.#top, this.#top + this.#room);
    const position = `${Math.min(this.#top + 1, lines.length)}–${this.#top + shown.length} of ${lines.length}`;
    const hint = `  ${isAwaited ? "The agent has a question" : position} · esc closes · ↑↓ pgup pgdn home end`;
    return [
      ...Array.from({ length: this.#room }, (_, row) => shown[row] ?? ""),
      look.style.paint("dim", "─".repeat(look.width)),
      look.style.paint(isAwaited ? "yellow" : "dim", fit(hint, look.width)),
    ];
  }

  #scroll(rows: number): void {
    if (this.#drawn)
      this.#top = Math.max(0, Math.min(this.#top + rows, this.#drawn.lines.length - this.#room));
  }
}
