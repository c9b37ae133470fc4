import { Cron, CronPattern } from "croner";
import { withClosedRanges } from "../../dag/fields/schedule.ts";
import { changeBetween, DAY_MS, firstReaching, offsetAt } from "./zone.ts";

/**
 * A cron expression. Croner matches clock readings only: given a zone, it fires `30 2,14 * * *` twice in a
 * repeated hour, so readings become instants here.
 */
export class CronTimes {
  readonly #cron: Cron;
  readonly #everyHour: boolean;

  constructor(expression: string) {
    const pattern = withClosedRanges(expression);
    this.#cron = new Cron(pattern, { utcOffset: 0 });
    this.#everyHour = new CronPattern(pattern).hour.every(Boolean);
  }

  next(after: number, zone: string | undefined): number | undefined {
    return this.#everyHour ? this.#nextShown(after, zone) : this.#nextReached(after, zone);
  }

  /** A time of day comes once a day, whether the clocks skip it or show it twice. */
  #nextReached(after: number, zone: string | undefined): number | undefined {
    let reading = this.#readingAfter(after + offsetAt(after, zone));
    for (; reading !== undefined; reading = this.#readingAfter(reading)) {
      const instant = firstReaching(reading, zone);
      if (instant > after) return instant;
    }
    return undefined;
  }

  /** What runs in every hour runs in a repeated one too, and owes nothing for a skipped one. */
  #nextShown(after: number, zone: string | undefined): number | undefined {
    for (let from = after + 1; ; ) {
      const offset = offsetAt(from, zone);
      const reading = this.#readingAfter(from + offset - 1);
      if (reading === undefined) return undefined;
      const instant = reading - offset;
      // Over a longer stretch, two changes could hide each other.
      const horizon = Math.min(instant, from + DAY_MS);
      if (offsetAt(horizon, zone) !== offset) from = changeBetween(from, horizon, zone);
      else if (horizon === instant) return instant;
      else from = Math.max(horizon, instant - DAY_MS);
    }
  }

  #readingAfter(reading: number): number | undefined {
    return this.#cron.nextRun(new Date(Math.floor(reading / 1000) * 1000))?.getTime();
  }
}
