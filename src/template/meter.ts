import { type ExactJson, Numeral } from "../base/exact-json.ts";
import { UserError } from "../base/user-error.ts";

/** Of blocks and of parentheses, as written. */
export const MAX_NESTING = 100;
/** Of blocks and template calls while rendering, and of data. */
export const MAX_DEPTH = 500;
const MAX_CHARACTERS = 32 * 1024 * 1024;
const MAX_ITEMS = 1_000_000;
const CHARACTERS_PER_UNIT = 16;

export class LimitReached extends UserError {}

/** Counts a template's work, so that it ends at the same point on every machine. A unit is about one action. */
export class Meter {
  used = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  spend(units: number): void {
    this.used += units;
    if (this.used > this.#limit)
      throw new LimitReached(
        `the limit of ${this.#limit.toLocaleString("en")} operations is reached. Shorten the loops or the data.`,
      );
  }

  /** For a value that was made or read, not counting what is nested in it. */
  spendOn(value: ExactJson): void {
    if (Array.isArray(value)) this.spend(checkItems(value.length) / 2);
    else this.spend(checkLength(lengthOfScalar(value)) / CHARACTERS_PER_UNIT);
  }

  /** Comes before any walk of a whole value: a list can hold one part a billion times over, and a map itself. */
  spendOnWhole(value: ExactJson): void {
    let size = 0;
    const visit = (part: ExactJson, depth: number): void => {
      if (depth > MAX_DEPTH)
        throw new LimitReached(
          `a value nests over ${MAX_DEPTH} deep. Check that it does not contain itself.`,
        );
      const length = lengthOfScalar(part);
      size = checkLength(size + length + 2 * depth);
      this.spend(1 + length / CHARACTERS_PER_UNIT);
      if (Array.isArray(part)) for (const item of part) visit(item, depth + 1);
      else if (part instanceof Map) for (const member of part) visit(member, depth);
    };
    visit(value, 0);
  }
}

function lengthOfScalar(value: ExactJson): number {
  if (value instanceof Numeral) return value.text.length;
  return typeof value === "string" ? value.length : 0;
}

/** A function that multiplies text calls this before it does so. */
export function checkLength(length: number): number {
  if (length <= MAX_CHARACTERS) return length;
  throw new LimitReached("the text would be over the limit of 32 MiB. Render less at a time.");
}

export function checkItems(count: number): number {
  if (count <= MAX_ITEMS) return count;
  throw new LimitReached("a list would be over the limit of 1,000,000 items. Render less at a time.");
}
