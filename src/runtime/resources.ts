import { errorMessage } from "../base/user-error.ts";
import type { RunStatus } from "../store/events.ts";

export interface Resource {
  /** `waiting` means that another process may carry the run on later. */
  release(status: RunStatus): Promise<void> | void;
}

/** What a run's steps share, such as a container: opened on first use, and released after the last handler. */
export class Resources {
  readonly #opened = new Map<string, Promise<Resource>>();

  /** A failure to open is not remembered, so that a retry tries again. */
  use<Kind extends Resource>(key: string, open: () => Promise<Kind>): Promise<Kind> {
    const known = this.#opened.get(key) as Promise<Kind> | undefined;
    if (known) return known;
    const opening = open();
    this.#opened.set(key, opening);
    opening.catch(() => this.#opened.delete(key));
    return opening;
  }

  /** Gives a warning for each that could not be released. */
  async releaseAll(status: RunStatus): Promise<string[]> {
    const warnings: string[] = [];
    for (const opening of [...this.#opened.values()].reverse()) {
      const resource = await opening.catch(() => undefined);
      try {
        await resource?.release(status);
      } catch (error) {
        warnings.push(errorMessage(error));
      }
    }
    return warnings;
  }
}
