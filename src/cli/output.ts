import { stripControls } from "../base/display-text.ts";
import { Style } from "../tui/style.ts";

export const stdoutStyle: Style = new Style(process.stdout);

/** For text that a view has already made safe to show. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(safeJson(value, 2));
}

/** `JSON.stringify` leaves some control characters as they are, and terminals obey those too. */
export function safeJson(value: unknown, indent?: number): string {
  const escaped = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, null, indent).replace(/[\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g, escaped);
}

/** Progress, warnings and errors: everything that is not the command's result. */
export function note(text: string): void {
  process.stderr.write(`${stripControls(text)}\n`);
}

export function terminalWidth(): number {
  return process.stdout.isTTY ? process.stdout.columns : 200;
}
