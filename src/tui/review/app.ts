import type { RunFilterText } from "../../history/filters.ts";
import type { History } from "../../history/history.ts";
import { fit } from "../format.ts";
import type { Keypress } from "../terminal/keys.ts";
import { Screen } from "../terminal/screen.tsx";
import { quitOnSignals, Terminal } from "../terminal/terminal.ts";
import { Browser } from "./browser.ts";
import { RunPage } from "./run-page.ts";
import { RunsPage } from "./runs-page.ts";

const REFRESH_MS = 500;
/** A filter that is slow on a big store is run again less often, so that it takes no more than this share of the time. */
const REFRESH_SHARE = 0.1;
const SLOW_MS = 200;

/** Holds the terminal until the person quits. Load it with `loadRunBrowser`. */
export async function runReview(
  history: History,
  query: RunFilterText,
  runId: string | undefined,
): Promise<void> {
  const runs = await RunsPage.open(history, query);
  const opened = runId === undefined ? [] : [await RunPage.open(history, runId, query.text)];
  await new Review(history, new Browser(runs, ...opened)).run();
}

/** Feeds the browser keys and refreshes, one at a time, and puts what it draws on the terminal. */
class Review {
  readonly #history: History;
  readonly #browser: Browser;
  readonly #keys: Keypress[] = [];
  readonly #terminal = new Terminal((key) => this.#take(key));
  readonly #screen = new Screen(this.#terminal, () => this.#wake());
  #search = new AbortController();
  #isSlow = false;
  #isStale = false;
  #resume = (): void => {};
  #lines: string[] = [];

  constructor(history: History, browser: Browser) {
    this.#history = history;
    this.#browser = browser;
  }

  async run(): Promise<void> {
    const releaseSignals = quitOnSignals(this.#quit);
    process.stdin.on("end", this.#quit).on("error", this.#quit);
    try {
      this.#terminal.hold();
      await this.#loop();
    } finally {
      this.#screen.close();
      releaseSignals();
    }
  }

  async #loop(): Promise<void> {
    let refreshAt = Date.now() + REFRESH_MS;
    while (!this.#browser.isClosed) {
      await this.#draw();
      await this.#idle(refreshAt - Date.now());
      for (let key = this.#keys.shift(); key && !this.#browser.isClosed; key = this.#keys.shift())
        await this.#press(key);
      if (Date.now() < refreshAt || this.#browser.isClosed) continue;
      const began = Date.now();
      await this.#browser.refresh(this.#history);
      refreshAt = Date.now() + Math.max(REFRESH_MS, (Date.now() - began) / REFRESH_SHARE);
    }
  }

  async #press(key: Keypress): Promise<void> {
    if (key.name === "ctrl+l") return this.#screen.repaint();
    if (key.name === "ctrl+z") return this.#screen.suspend();
    const { page } = this.#browser;
    let slow: NodeJS.Timeout | undefined;
    const beginSearch = (): AbortSignal => {
      this.#search = new AbortController();
      slow = setTimeout(() => {
        this.#isSlow = true;
        this.#show([...this.#lines.slice(0, -1), fit("Searching… esc stops", this.#screen.look.width)]);
      }, SLOW_MS);
      return this.#search.signal;
    };
    try {
      await this.#browser.press(key, beginSearch);
    } finally {
      clearTimeout(slow);
      this.#isSlow = false;
    }
    // Keys that were typed ahead are meant for the new page, which learns its size by being drawn.
    if (this.#browser.page !== page && this.#keys.length > 0) await this.#draw();
  }

  #take(key: Keypress): void {
    if (key.name === "ctrl+c") this.#quit();
    else if (key.name === "escape" && this.#isSlow) this.#search.abort();
    else if (key.name === "text")
      this.#keys.push(...[...(key.text ?? "")].map((text) => ({ name: "text" as const, text })));
    else this.#keys.push(key);
    this.#wake();
  }

  readonly #quit = (): void => {
    this.#browser.isClosed = true;
    this.#search.abort();
    this.#wake();
  };

  #wake(): void {
    this.#isStale = true;
    this.#resume();
  }

  async #idle(milliseconds: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#resume = resolve;
      timer = setTimeout(resolve, this.#isStale ? 0 : Math.max(0, milliseconds));
    });
    clearTimeout(timer);
    this.#isStale = false;
  }

  async #draw(): Promise<void> {
    this.#lines = await this.#browser.draw(this.#screen.look, this.#screen.height);
    this.#show(this.#lines);
  }

  #show(lines: readonly string[]): void {
    this.#screen.draw([], { above: lines });
  }
}
