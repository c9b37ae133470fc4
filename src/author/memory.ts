import { appendFile, mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { keepEnds } from "../base/display-text.ts";
import { readText } from "./text-file.ts";

const SHOWN_BYTES = 8 * 1024;

/** Notes that outlive a chat, as Markdown that the user may edit: one file for all work, and one for each DAG. */
export class Memory {
  readonly folder: string;

  constructor(folder: string) {
    this.folder = folder;
  }

  /** `dag` is a name in the DAG folder. */
  path(dag?: string): string {
    return dag === undefined ? join(this.folder, "MEMORY.md") : join(this.folder, "dags", `${dag}.md`);
  }

  /** Empty when there is nothing. */
  async recall(dag?: string): Promise<string> {
    const gap = (omitted: number): string =>
      `\n[${omitted} bytes are left out. Read ${this.path(dag)} for them.]\n`;
    return keepEnds((await this.#read(dag)).trim(), SHOWN_BYTES, gap);
  }

  /** A line that is there already is not added again. */
  async add(line: string, dag?: string): Promise<void> {
    const earlier = await this.#read(dag);
    if (earlier.split("\n").includes(line)) return;
    await mkdir(dirname(this.path(dag)), { recursive: true });
    await appendFile(this.path(dag), `${earlier === "" || earlier.endsWith("\n") ? "" : "\n"}${line}\n`);
  }

  #read(dag: string | undefined): Promise<string> {
    return readText(this.path(dag)).catch(() => "");
  }
}
