import { errorMessage, UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import { explain } from "../file/explain.ts";
import { globMatcher } from "../file/glob.ts";
import { Options } from "../options.ts";

const MAX_REPORTED_ERRORS = 100;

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
    return this.#exclude.some((matches) => names.map(tidy).some(matches));
  }

  takes(...names: string[]): boolean {
    const isIncluded =
      this.#include.length === 0 || this.#include.some((matches) => names.map(tidy).some(matches));
    return isIncluded && !this.excludes(...names);
  }

  /** Empty when nothing is left of the name. As for tar, a leading `./` counts as a folder to strip. */
  rename(name: string, isFolder: boolean): string {
    const parts = name
      .split("/")
      .filter((part) => part !== "")
      .slice(this.#strip);
    if (this.#keepsFolders) return tidy(parts.join("/"));
    return isFolder ? "" : tidy(parts.at(-1) ?? "");
  }

  /** Throws, unless the step is to go on after a failure. */
  fail(error: unknown): void {
    const known = explain(error);
    if (!this.#continues || !(known instanceof UserError) || this.#context.signal.aborted) throw known;
    this.skipped++;
    if (this.errors.length < MAX_REPORTED_ERRORS) this.errors.push(errorMessage(known));
    this.#context.stderr.write(`${errorMessage(known)}\n`);
  }
}

/** Without `./`, and without doubled or trailing slashes. */
export function tidy(name: string): string {
  return name
    .split("/")
    .filter((part) => part !== "" && part !== ".")
    .join("/");
}
