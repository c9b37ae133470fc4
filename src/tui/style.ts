import { styleText } from "node:util";
import type { StepStatus } from "../store/events.ts";
import type { CallStatus } from "../store/records.ts";

type Format = Parameters<typeof styleText>[0];
export type ShownStatus = StepStatus | CallStatus | "queued";

const LOOKS: Record<ShownStatus, readonly [symbol: string, format: Format]> = {
  not_started: ["·", "dim"],
  queued: ["·", "dim"],
  running: ["●", "cyan"],
  retrying: ["↻", "yellow"],
  waiting: ["?", "yellow"],
  succeeded: ["✓", "green"],
  partially_succeeded: ["!", "yellow"],
  skipped: ["-", "dim"],
  failed: ["✗", "red"],
  invalid: ["✗", "red"],
  rejected: ["✗", "red"],
  denied: ["✗", "red"],
  aborted: ["■", "yellow"],
  interrupted: ["■", "yellow"],
};

/** Colours text for one stream, or leaves it plain when that is not a terminal or `NO_COLOR` is set. */
export class Style {
  readonly #coloured: boolean;

  constructor(stream: NodeJS.WriteStream) {
    this.#coloured = Boolean(stream.isTTY) && stream.hasColors();
  }

  paint(format: Format, text: string): string {
    return this.#coloured && text !== "" ? styleText(format, text, { validateStream: false }) : text;
  }

  symbol(status: ShownStatus): string {
    return this.paint(LOOKS[status][1], LOOKS[status][0]);
  }

  status(status: ShownStatus): string {
    return this.paint(LOOKS[status][1], status);
  }
}
