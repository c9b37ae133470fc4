import { constants } from "node:os";
import { KeyDecoder, type Keypress } from "./keys.ts";

const PASTE_MODE = { on: "\x1b[?2004h", off: "\x1b[?2004l" };
const ALTERNATE_SCREEN = { on: "\x1b[?1049h\x1b[H", off: "\x1b[?1049l" };
const SHOW_CURSOR = "\x1b[?25h";
const QUIT_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** Puts the terminal in raw mode and reads keys. The modes are undone however the process exits. */
export class Terminal {
  readonly #read: (chunk: string) => void;
  #isHeld = false;
  #isAlternate = false;

  constructor(onKey: (key: Keypress) => void) {
    const decoder = new KeyDecoder(onKey);
    this.#read = (chunk) => decoder.push(chunk);
  }

  get isHeld(): boolean {
    return this.#isHeld;
  }

  get isAlternate(): boolean {
    return this.#isAlternate;
  }

  hold(): void {
    this.#isHeld = true;
    process.on("exit", this.release);
    process.stdin.setRawMode(true).setEncoding("utf8").on("data", this.#read).resume();
    process.stdout.write(PASTE_MODE.on);
  }

  useAlternateScreen(isOn: boolean): void {
    if (isOn !== this.#isAlternate) process.stdout.write(isOn ? ALTERNATE_SCREEN.on : ALTERNATE_SCREEN.off);
    this.#isAlternate = isOn;
  }

  readonly release = (): void => {
    if (!this.#isHeld) return;
    this.#isHeld = false;
    process.off("exit", this.release);
    this.useAlternateScreen(false);
    process.stdout.write(PASTE_MODE.off + SHOW_CURSOR);
    process.stdin.off("data", this.#read).pause().setRawMode(false);
  };
}

/**
 * Calls `quit` instead of letting a signal end the process, so that the terminal can be put back as it was.
 * Gives the function that ends this.
 */
export function quitOnSignals(quit: () => void, ignores?: (signal: NodeJS.Signals) => boolean): () => void {
  const onSignal = (signal: NodeJS.Signals): void => {
    if (ignores?.(signal)) return;
    process.exitCode = 128 + constants.signals[signal];
    quit();
  };
  for (const signal of QUIT_SIGNALS) process.on(signal, onSignal);
  return () => {
    for (const signal of QUIT_SIGNALS) process.off(signal, onSignal);
  };
}
