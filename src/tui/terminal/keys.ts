const ESC = "\x1b";
const PASTE_START = `${ESC}[200~`;
const PASTE_END = `${ESC}[201~`;
/** A lone Esc looks like the start of a sequence until nothing follows it. */
const ESCAPE_WAIT_MS = 30;
/** A paste whose end got lost must not swallow the keyboard. */
const PASTE_WAIT_MS = 3000;

const SINGLE: Readonly<Record<string, string>> = {
  "\r": "enter",
  "\t": "tab",
  "\b": "backspace",
  "\x7f": "backspace",
  "\x1f": "ctrl+_",
  [ESC]: "escape",
};

const FINAL: Readonly<Record<string, string>> = {
  A: "up",
  B: "down",
  C: "right",
  D: "left",
  H: "home",
  F: "end",
  M: "enter",
  Z: "shift+tab",
};

const NUMBERED: Readonly<Record<number, string>> = {
  1: "home",
  3: "delete",
  4: "end",
  5: "pageup",
  6: "pagedown",
  7: "home",
  8: "end",
};

const VERTICAL_STEPS: Readonly<Record<string, 1 | -1>> = { up: -1, "ctrl+p": -1, down: 1, "ctrl+n": 1 };

/** `name` is such as "enter", "ctrl+a" or "alt+left". */
export type Keypress =
  | { readonly name: "text" | "paste"; readonly text: string }
  | { readonly name: string; readonly text?: undefined };

/** Ink's own reader knows no bracketed paste, takes Backspace for Delete, and joins keys that arrive together. */
export class KeyDecoder {
  readonly #emit: (key: Keypress) => void;
  #pending = "";
  #timer: NodeJS.Timeout | undefined;

  constructor(emit: (key: Keypress) => void) {
    this.#emit = emit;
  }

  push(chunk: string): void {
    clearTimeout(this.#timer);
    this.#pending += chunk;
    this.#drain(false);
    const waiting = this.#pending;
    if (waiting === "") return;
    // After a stall, timers run before input is read. The immediate lets the rest of a sequence in first.
    const giveUp = (): void => void setImmediate(() => this.#pending === waiting && this.#drain(true));
    this.#timer = setTimeout(
      giveUp,
      waiting.startsWith(PASTE_START) ? PASTE_WAIT_MS : ESCAPE_WAIT_MS,
    ).unref();
  }

  #drain(isAll: boolean): void {
    while (this.#pending !== "") {
      const read = readKey(this.#pending, isAll);
      if (read === undefined) return;
      this.#pending = this.#pending.slice(read[1]);
      this.#emit(read[0]);
    }
  }
}

/** The first key and its length, or undefined if more of it may be on the way. */
function readKey(input: string, isAll: boolean): [Keypress, number] | undefined {
  if (input.startsWith(PASTE_START)) {
    const end = input.indexOf(PASTE_END);
    if (end >= 0)
      return [{ name: "paste", text: input.slice(PASTE_START.length, end) }, end + PASTE_END.length];
    return isAll ? [{ name: "paste", text: input.slice(PASTE_START.length) }, input.length] : undefined;
  }
  const text = /^\P{Cc}+/u.exec(input)?.[0];
  if (text) return [{ name: "text", text }, text.length];
  if (!input.startsWith(ESC)) return [{ name: nameOf(input.charAt(0)) }, 1];

  const rest = input.slice(1);
  const sequence = /^[[O]([0-?]*)[ -/]*([@-~])/.exec(rest);
  if (sequence) return [{ name: sequenceName(sequence[1] ?? "", sequence[2] ?? "") }, sequence[0].length + 1];
  if (/^([[O][ -?]*)?$/.test(rest))
    return isAll ? [{ name: rest === "" ? "escape" : "unknown" }, input.length] : undefined;
  const [next = ""] = rest;
  return next === ESC ? [{ name: "escape" }, 1] : [{ name: `alt+${nameOf(next)}` }, next.length + 1];
}

function nameOf(character: string): string {
  const code = character.charCodeAt(0);
  return SINGLE[character] ?? (code < 32 ? `ctrl+${String.fromCharCode(code + 96)}` : character);
}

function sequenceName(parameters: string, final: string): string {
  const [first = 1, modifiers = 1, third] = parameters
    .split(";")
    .map((part) => Number.parseInt(part, 10) || 1);
  // Terminals have two ways to report such keys as Shift-Enter.
  const code = final === "u" ? first : final === "~" && first === 27 ? third : undefined;
  const name = code ? nameOf(String.fromCharCode(code)) : final === "~" ? NUMBERED[first] : FINAL[final];
  const held = (bit: number, prefix: string): string => ((modifiers - 1) & bit ? prefix : "");
  return name ? held(4, "ctrl+") + held(2, "alt+") + held(1, "shift+") + name : "unknown";
}

/** How far a key scrolls a view of `room` rows, or undefined if it does not. */
export function rowsMovedBy(key: string, room: number): number | undefined {
  const moves: readonly [keys: string[], rows: number][] = [
    [["up", "k", "ctrl+p"], -1],
    [["down", "j", "ctrl+n"], 1],
    [["pageup", "b"], -room],
    [["pagedown", " "], room],
    [["home", "g"], Number.NEGATIVE_INFINITY],
    [["end", "G"], Number.POSITIVE_INFINITY],
  ];
  return moves.find(([keys]) => keys.includes(key))?.[1];
}

/** Whether a key means up (-1) or down (1). */
export function verticalStep(key: Keypress): 1 | -1 | undefined {
  return VERTICAL_STEPS[key.name];
}
