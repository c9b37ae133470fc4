import stringWidth from "string-width";
import { oneLine } from "../../../base/display-text.ts";
import { fitPlain, hang, type Look, padded, wrapPlain } from "./text.ts";

export interface Choice {
  readonly label: string;
  readonly note?: string;
}

/** A row for each choice, in a window that follows the selected one, which gets any spare rows that it needs. */
export function drawChoices(
  choices: readonly Choice[],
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
      return hang("❯ ", lines).map((line) => style.paint(["cyan", "bold"], line));
    }
    const head = first + index === selected ? style.paint(["cyan", "bold"], `❯ ${label}`) : `  ${label}`;
    return note ? padded(head, column + 2) + style.paint("dim", fitPlain(note, width - column - 2)) : head;
  });
  const position = style.paint("dim", `  ${(selected ?? 0) + 1} of ${choices.length}`);
  return shown.length < choices.length && height > 1 ? [...rows, position] : rows;
}

export function windowStart(focus: number, total: number, room: number): number {
  return Math.max(0, Math.min(focus - (room >> 1), total - room));
}
