import type { Observer } from "../history/followed-run.ts";
import type { Entry } from "../store/events.ts";
import type { Takeover } from "./rest.ts";

/** Notes each time that a run passes from a lost worker to another. */
export class Takeovers implements Observer {
  readonly all: Takeover[] = [];
  #worker: string | undefined;
  #isLost = false;

  see(entry: Entry): void {
    if (entry.type === "run.resumed") this.#isLost = entry.takeover === true;
    if (entry.type !== "run.claimed") return;
    if (this.#isLost && this.#worker !== undefined && entry.worker !== undefined)
      this.all.push({ from: this.#worker, to: entry.worker, at: new Date(entry.at).toISOString() });
    this.#worker = entry.worker;
    this.#isLost = false;
  }
}
