import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";

export const RUN_LOG_NAME = "run.log";
/** Not for longer, so that a run that waits holds no descriptor, and a log that was removed is begun again. */
const KEPT_OPEN_MS = 50;

/** The lines that tell a person how a run went. They only repeat the journal, so a failure to write is ignored. */
export class RunLog {
  #open: { readonly folder: string; readonly fd: number; readonly timer: NodeJS.Timeout } | undefined;

  add(folder: string, at: number, line: string): void {
    try {
      if (this.#open?.folder !== folder) this.close();
      this.#open ??= {
        folder,
        fd: openSync(join(folder, RUN_LOG_NAME), "a"),
        timer: setTimeout(() => this.close(), KEPT_OPEN_MS).unref(),
      };
      writeSync(this.#open.fd, `${new Date(at).toISOString()} ${line}\n`);
    } catch {
      // A step may have cleared its folder.
    }
  }

  close(): void {
    if (!this.#open) return;
    const { fd, timer } = this.#open;
    this.#open = undefined;
    clearTimeout(timer);
    try {
      closeSync(fd);
    } catch {
      // A network file system reports a failed write here.
    }
  }
}
