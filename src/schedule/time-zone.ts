/**
 * An instant is milliseconds since 1970. A reading is what a zone's clocks show, as the instant at which
 * clocks in UTC show the same.
 */
export const MINUTE_MS = 60_000;
export const DAY_MS = 86_400_000;

const formats = new Map<string | undefined, Intl.DateTimeFormat>();

/** A reading minus its instant. No zone means the machine's. */
export function offsetAt(instant: number, zone: string | undefined): number {
  const format =
    formats.get(zone) ?? new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" });
  formats.set(zone, format);
  const [, sign, hours = 0, minutes = 0] = /GMT([+−-])(\d+):(\d+)/.exec(format.format(instant)) ?? [];
  return (sign === "+" ? 1 : -1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
}

/** The instant at which the offset changes, given two that differ in it. */
export function changeBetween(earlier: number, later: number, zone: string | undefined): number {
  const offset = offsetAt(earlier, zone);
  let [low, high] = [earlier, later];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (offsetAt(middle, zone) === offset) low = middle;
    else high = middle;
  }
  return high;
}

/** When the clocks first show `reading`, or jump over it. */
export function firstReaching(reading: number, zone: string | undefined): number {
  const byOld = reading - offsetAt(reading - DAY_MS, zone);
  const byNew = reading - offsetAt(reading + DAY_MS, zone);
  const shown = [byOld, byNew].find((instant) => instant + offsetAt(instant, zone) === reading);
  return shown ?? changeBetween(byNew, byOld, zone);
}

/** RFC 3339 to the second, as the zone's clocks show it. */
export function formatInZone(instant: number, zone: string | undefined): string {
  const offset = offsetAt(instant, zone);
  const size = new Date(Math.abs(offset)).toISOString().slice(11, 16);
  const suffix = offset === 0 ? "Z" : `${offset > 0 ? "+" : "-"}${size}`;
  return new Date(instant + offset).toISOString().slice(0, 19) + suffix;
}
