import { appendFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { PROVIDER_KEY_VARIABLES } from "../../llm/providers.ts";
import { STORE_VARIABLE } from "../../store/postgres/dsn.ts";

const KEPT = 500;
const LONGEST_STORED = 20_000;

/** What was sent in this and earlier chats: a JSON string a line, so that several chats can append at once. */
export class InputHistory {
  readonly #file: string;
  readonly #entries: string[];
  /** Counted from the newest. 0 is the draft. */
  #back = 0;
  #draft = "";

  constructor(file: string) {
    this.#file = file;
    const stored = readEntries(file);
    this.#entries = stored.slice(-KEPT);
    if (stored.length > 2 * KEPT) {
      this.#write(() => {
        const draft = `${file}.${process.pid}`;
        writeFileSync(draft, this.#entries.map(lineOf).join(""), { mode: 0o600 });
        renameSync(draft, file);
      });
    }
  }

  get newestFirst(): string[] {
    return [...new Set(this.#entries.toReversed())];
  }

  add(text: string): void {
    this.#back = 0;
    if (text === this.#entries.at(-1)) return;
    this.#entries.push(text);
    if (text.startsWith(" ") || text.length > LONGEST_STORED || holdsKey(text)) return;
    this.#write(() => appendFileSync(this.#file, lineOf(text), { mode: 0o600 }));
  }

  /** The entry before or after the one shown, and after the newest the draft that was set aside. */
  step(by: 1 | -1, shown: string): string | undefined {
    const back = this.#back - by;
    if (back < 0 || back > this.#entries.length) return undefined;
    if (this.#back === 0) this.#draft = shown;
    this.#back = back;
    return back === 0 ? this.#draft : this.#entries.at(-back);
  }

  rewind(): void {
    this.#back = 0;
  }

  #write(write: () => void): void {
    try {
      mkdirSync(dirname(this.#file), { recursive: true, mode: 0o700 });
      write();
    } catch {
      // The history then lasts for this chat only, which is no reason to stop it.
    }
  }
}

function lineOf(text: string): string {
  return `${JSON.stringify(text)}\n`;
}

function holdsKey(text: string): boolean {
  return [...PROVIDER_KEY_VARIABLES, STORE_VARIABLE]
    .map((name) => process.env[name]?.trim() ?? "")
    .some((key) => key.length >= 8 && text.includes(key));
}

function readEntries(file: string): string[] {
  const orNone = (read: () => string[]): string[] => {
    try {
      return read();
    } catch {
      return [];
    }
  };
  return orNone(() => readFileSync(file, "utf8").split("\n")).flatMap((line) =>
    orNone(() => [JSON.parse(line)].filter((entry) => typeof entry === "string")),
  );
}
