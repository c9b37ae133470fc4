import { Style } from "../../../src/tui/style.ts";
import type { Look } from "../../../src/tui/terminal/text.ts";

export function lookOf(width: number, coloured = false): Look {
  const stream = { isTTY: true, hasColors: () => coloured } as NodeJS.WriteStream;
  return { style: new Style(stream), coloured, width };
}
