// The panel at the foot of the screen, with its text field and menu, and the frame that holds it. Nothing here loads Ink.

import stringWidth from "string-width";
import { oneLine } from "../../base/display-text.ts";
import type { Editor } from "./editor.ts";
import { fitPlain, hangingIndent, type Look, padded, wrapPlain } from "./text.ts";

/** The two rules and the footer. */
export const PANEL_MARGIN = 3;

/** All that is redrawn. It is always shorter than the screen, or redrawing would flicker and litter the scrollback. */
export interface ScreenFrame {
  readonly above: readonly string[];
  readonly panel?: Panel;
}

/** What stands between the two rules at the foot of the screen. */
export interface Panel {
  readonly lines: readonly string[];
  readonly cursor?: { readonly x: number; readonly y: number };
  /** Takes the footer's place. */
  readonly below?: readonly string[];
  readonly accent?: "yellow" | "cyan";
}

export interface MenuItem {
  readonly label: string;
  readonly note?: string;
}

/** The panel gets its rows first, and the last lines of `above` get what is left. */
export function fitFrame(above: readonly string[], panel: Panel, height: number): ScreenFrame {
  const below = (panel.below ?? []).slice(0, Math.max(0, height - PANEL_MARGIN));
  const lines = panel.lines.slice(-Math.max(1, height - 2 - below.length));
  const cut = panel.lines.length - lines.length;
  const cursor = panel.cursor && { ...panel.cursor, y: Math.max(0, panel.cursor.y - cut) };
  const room = height - 2 - lines.length - below.length;
  return { above: room > 0 ? above.slice(-room) : [], panel: { ...panel, lines, below, cursor } };
}

export function drawField(
  editor: Editor,
  { style, width }: Look,
  height: number,
  placeholder: string,
): Panel {
  // The last column stays free for the cursor.
  const { rows, cursor } = editor.layout(width - 3);
  const room = Math.max(1, height);
  const first = windowStart(cursor.y, rows.length, room);
  const lines = rows.slice(first, first + room).map(({ shown }, index) => {
    const hasMoreBelow = index === room - 1 && first + room < rows.length;
    const mark = index === 0 ? (first > 0 ? "↑" : ">") : hasMoreBelow ? "↓" : " ";
    const text = editor.text === "" ? style.paint("dim", fitPlain(placeholder, width - 2)) : shown;
    return `${style.paint("cyan", mark)} ${text}`;
  });
  return { lines, cursor: { x: cursor.x + 2, y: cursor.y - first } };
}

export function beneath(lines: readonly string[], field: Panel): Panel {
  const cursor = field.cursor && { ...field.cursor, y: field.cursor.y + lines.length };
  return { lines: [...lines, ...field.lines], cursor };
}

/** A row for each choice, in a window that follows the selected one, which gets any spare rows that it needs. */
export function drawChoices(
  choices: readonly MenuItem[],
  selected: number | undefined,
  { style, width }: Look,
  height: number,
): string[] {
  const room = Math.max(1, choices.length > height ? height - 1 : height);
  const first = windowStart(selected ?? 0, choices.length, room);
  const shown = choices.slice(first, first + room);
  const noteWidth = Math.max(0, ...shown.map(({ note }) => (note ? stringWidth(note) + 2 : 0)));
  const labels = shown.map(({ label }) => fitPlain(label, width - 2 - Math.min(noteWidth, width >> 1)));
  const column = Math.max(...labels.map((label) => stringWidth(label))) + 2;
  const spare = height - shown.length - Number(shown.length < choices.length);
  const rows = shown.flatMap(({ note, label: whole }, index) => {
    const label = labels[index] ?? "";
    if (first + index === selected && !note && label.endsWith("…") && spare > 0) {
      const lines = wrapPlain(oneLine(whole, (spare + 1) * (width - 12)), width - 2).slice(0, spare + 1);
      return hangingIndent("❯ ", lines).map((line) => style.paint(["cyan", "bold"], line));
    }
    const head = first + index === selected ? style.paint(["cyan", "bold"], `❯ ${label}`) : `  ${label}`;
    return note ? padded(head, column + 2) + style.paint("dim", fitPlain(note, width - column - 2)) : head;
  });
  const position = style.paint("dim", `  ${(selected ?? 0) + 1} of ${choices.length}`);
  return shown.length < choices.length && height > 1 ? [...rows, position] : rows;
}

function windowStart(focus: number, total: number, room: number): number {
  return Math.max(0, Math.min(focus - (room >> 1), total - room));
}
