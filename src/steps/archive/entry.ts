// An archive's entries, whatever its format, and which of them a step takes.

import type { Stats } from "node:fs";
import { oneLine } from "../../base/display-text.ts";
import { errorMessage, UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { type EntryType, explainFileError } from "../file/disk.ts";
import { globMatcher } from "../file/glob.ts";
import { Options } from "../options.ts";

const MAX_REPORTED_ERRORS = 100;

/** An entry read from an archive. Its name, size and target are untrusted. */
export interface ArchiveEntry {
  readonly name: string;
  readonly type: EntryType | "hardlink";
  /** Absent where the format does not record it. */
  readonly size?: number;
  readonly mode?: number;
  readonly modTime?: Date;
  /** Where a link points. */
  readonly target?: string;
  /** Can be read once, and only before the next entry is asked for. */
  content(): AsyncIterable<Buffer>;
}

/** A file, folder or link that is to be packed. */
export interface Member {
  readonly name: string;
  readonly stats: Stats;
  readonly target?: string;
  /** Exactly `stats.size` bytes of a file. */
  content(): AsyncIterable<Buffer>;
}

/** A fault of one entry, after which the others can still be handled. */
export class EntryError extends UserError {
  constructor(name: string, fault: string) {
    super(`The entry ${JSON.stringify(oneLine(name, 200))} ${fault}`);
  }
}

/** Reads to the end, which checks whatever checksum there is, and gives the size. */
export async function drainContent(content: AsyncIterable<Buffer>): Promise<number> {
  let size = 0;
  for await (const chunk of content) size += chunk.length;
  return size;
}

/** Which entries a step takes, what it calls them, and what it does about those that fail. */
export class Selection {
  readonly errors: string[] = [];
  /** Files and links that were left out, or that failed. */
  skipped = 0;
  readonly #context: StepContext;
  readonly #include: ((path: string) => boolean)[];
  readonly #exclude: ((path: string) => boolean)[];
  readonly #strip: number;
  readonly #keepsFolders: boolean;
  readonly #continues: boolean;

  constructor(context: StepContext) {
    const options = Options.of(context);
    this.#context = context;
    this.#include = options.texts("include").map((glob) => globMatcher(glob, true));
    this.#exclude = options.texts("exclude").map((glob) => globMatcher(glob, true));
    this.#strip = Math.max(0, options.number("strip_components") ?? 0);
    this.#keepsFolders = options.flag("preserve_paths") ?? true;
    this.#continues = options.flag("continue_on_error") ?? false;
  }

  /** `names` are the spellings of one entry, any of which a glob may match. */
  excludes(...names: string[]): boolean {
    return this.#exclude.some((matches) => names.map(normalizeName).some(matches));
  }

  takes(...names: string[]): boolean {
    const isIncluded =
      this.#include.length === 0 || this.#include.some((matches) => names.map(normalizeName).some(matches));
    return isIncluded && !this.excludes(...names);
  }

  /** Empty when nothing is left of the name. As for tar, a leading `./` counts as a folder to strip. */
  rename(name: string, isFolder: boolean): string {
    const parts = name
      .split("/")
      .filter((part) => part !== "")
      .slice(this.#strip);
    if (this.#keepsFolders) return normalizeName(parts.join("/"));
    return isFolder ? "" : normalizeName(parts.at(-1) ?? "");
  }

  /** Throws, unless the step is to go on after a failure. */
  fail(error: unknown): void {
    const known = explainFileError(error);
    if (!this.#continues || !(known instanceof UserError) || this.#context.signal.aborted) throw known;
    this.skipped++;
    if (this.errors.length < MAX_REPORTED_ERRORS) this.errors.push(errorMessage(known));
    this.#context.stderr.write(`${errorMessage(known)}\n`);
  }
}

/** Without `./`, and without doubled or trailing slashes. */
export function normalizeName(name: string): string {
  return name
    .split("/")
    .filter((part) => part !== "" && part !== ".")
    .join("/");
}
