import { didYouMean } from "../../base/nearest.ts";
import type { Diagnostic } from "../diagnostic.ts";
import type { Spot } from "./source.ts";

const LONGEST_EXCERPT = 1000;
/** Each suggestion reads every candidate, so a huge file that is wrong throughout would take quadratic time. */
const MOST_SUGGESTIONS = 200;

/** Collects the problems of one load. */
export class Report {
  readonly #found = new Map<string, Diagnostic>();
  readonly #errorSpots = new Set<Spot>();
  #errorCount = 0;
  #suggestions = 0;

  get errorCount(): number {
    return this.#errorCount;
  }

  error(spot: Spot, message: string): void {
    this.#errorCount++;
    this.#errorSpots.add(spot);
    this.#add("error", spot, message);
  }

  hasErrorAt(spot: Spot): boolean {
    return this.#errorSpots.has(spot);
  }

  warn(spot: Spot, message: string): void {
    this.#add("warning", spot, message);
  }

  suggest(name: string, candidates: Iterable<string>): string {
    return this.#suggestions++ < MOST_SUGGESTIONS ? didYouMean(name, candidates) : "";
  }

  diagnostics(): Diagnostic[] {
    return [...this.#found.values()].sort(
      (a, b) => Number(a.file > b.file) - Number(a.file < b.file) || a.line - b.line || a.column - b.column,
    );
  }

  #add(severity: Diagnostic["severity"], { source, offset }: Spot, message: string): void {
    const line = source.lineAt(offset);
    const excerpt = source.lineText(line).slice(0, LONGEST_EXCERPT);
    // Aliases, defaults and the base config are read once per use, but each is wrong only once.
    const key = `${source.path}:${offset}:${message}`;
    this.#found.set(key, {
      severity,
      message,
      file: source.path,
      line,
      column: source.columnAt(offset),
      excerpt,
    });
  }
}
