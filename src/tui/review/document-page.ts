import { oneLine } from "../../base/display-text.ts";
import type { RunFile } from "../../history/run-files.ts";
import { fit, type Look } from "../chat/draw/text.ts";
import type { Status } from "../style.ts";
import { type Line, plainRows } from "./file-lines.ts";
import { FilePager } from "./file-pager.ts";
import type { OpenedRun } from "./opened-run.ts";
import { type BeginSearch, type Drawing, FIND_PROMPT, isOpenKey, type Outcome, type Page } from "./page.ts";

/** Both texts may be of any origin, and `text` of any length. */
export interface Section {
  readonly heading: string;
  readonly status?: Status;
  readonly text: string;
}

/** By key, where a document leads. */
export type Links = Partial<Record<string, { readonly hint: string; open(): Promise<Outcome> }>>;

/** Text to scroll and search. Only headings start at the margin, so no text can pass itself off as one. */
export class DocumentPage implements Page {
  readonly title: string;
  readonly prompt = FIND_PROMPT;
  readonly #write: () => Section[] | Promise<Section[]>;
  readonly #run: OpenedRun | undefined;
  readonly #links: () => Links;
  readonly #pager: FilePager;
  #bytes: Buffer | undefined;
  /** By the offset of their headings. */
  readonly #sections = new Map<number, Section>();

  /** `write` is called again whenever `run` has moved on. */
  constructor(
    title: string,
    write: () => Section[] | Promise<Section[]>,
    run?: OpenedRun,
    links = (): Links => ({}),
  ) {
    this.title = title;
    this.#write = write;
    this.#run = run;
    this.#links = links;
    const bytes = (): Promise<Buffer> => this.#written();
    const file: RunFile = {
      name: title,
      size: async () => (await bytes()).length,
      async *read(range) {
        yield (await bytes()).subarray(range?.start, range?.end);
      },
    };
    this.#pager = new FilePager(file, (line, look) => this.#rows(line, look), false);
  }

  submit(text: string, beginSearch: BeginSearch): Promise<Outcome> {
    return this.#pager.submit(text, beginSearch);
  }

  press(key: string, beginSearch: BeginSearch): Promise<Outcome> {
    return this.#links()[isOpenKey(key) ? "enter" : key]?.open() ?? this.#pager.press(key, beginSearch);
  }

  async refresh(): Promise<void> {
    const before = this.#run?.state.length;
    await this.#run?.refresh();
    if (this.#run?.state.length !== before) this.#bytes = undefined;
  }

  async draw(look: Look, height: number): Promise<Drawing> {
    const { lines, place, hints } = await this.#pager.draw(look, height);
    return {
      lines,
      place,
      hints: [...Object.values(this.#links()).map((link) => link?.hint ?? ""), ...hints],
    };
  }

  async #written(): Promise<Buffer> {
    if (this.#bytes) return this.#bytes;
    const sections = await this.#write();
    this.#sections.clear();
    let offset = 0;
    const parts = sections.map((section, index) => {
      const gap = index < sections.length - 1 ? "\n" : "";
      const part = Buffer.from(`${oneLine(section.heading, 200)}\n${section.text.trimEnd()}\n${gap}`);
      this.#sections.set(offset, section);
      offset += part.length;
      return part;
    });
    this.#bytes = Buffer.concat(parts);
    return this.#bytes;
  }

  #rows({ start, text }: Line, { style, width }: Look): string[] {
    const section = this.#sections.get(start);
    if (!section) return plainRows(text, width - 4, "words").map((row) => `    ${row}`);
    const status = section.status ? `  ${style.symbol(section.status)} ${style.status(section.status)}` : "";
    return [fit(`  ${style.paint("bold", text)}${status}`, width)];
  }
}
