import fc from "fast-check";
import { expect, test } from "vitest";
import { lastSlots, nextFiring, nextSlot, schedulesOf } from "../../src/schedule/cron.ts";
import { DAY_MS, formatInZone, MINUTE_MS } from "../../src/schedule/time-zone.ts";
import { dagOf } from "./support.ts";

function firings(schedule: string, from: string, count: number, zone = "UTC"): string[] {
  const dag = dagOf(`schedule: ${schedule}`);
  const found: string[] = [];
  let slot = nextFiring(dag, Date.parse(from), zone);
  for (; slot !== undefined && found.length < count; slot = nextFiring(dag, slot, zone))
    found.push(formatInZone(slot, zone).replace(/^\d+-|:00(?=[Z+-])/g, ""));
  return found;
}

test.each([
  ['"5/20 * * * *"', "01-01T00:05Z 01-01T00:25Z 01-01T00:45Z"],
  ['"0 0 1 feb/3 *"', "02-01T00:00Z 05-01T00:00Z 08-01T00:00Z"],
  ['"0 0 * * MON/2"', "01-02T00:00Z 01-05T00:00Z 01-07T00:00Z"],
  ['"@daily"', "01-02T00:00Z 01-03T00:00Z 01-04T00:00Z"],
  ['"CRON_TZ=Asia/Kathmandu  0 9 * * MON-FRI"', "01-01T03:15Z 01-02T03:15Z 01-05T03:15Z"],
  ['"0 0 10 * MON"', "01-05T00:00Z 01-10T00:00Z 01-12T00:00Z"],
  ['"0 0 L * ?"', "01-31T00:00Z 02-28T00:00Z 03-31T00:00Z"],
  ['"0 * 29 2 *"', "02-29T00:00Z 02-29T01:00Z 02-29T02:00Z"],
  ['"0 0 30 2 *"', ""],
  ['["0 */2 * * *", { expression: "0 */3 * * *" }, "0 2 * * *"]', "01-01T02:00Z 01-01T03:00Z 01-01T04:00Z"],
  ['[{ at: "2026-03-01T09:30:00+09:00" }, { at: "2020-01-01T00:00:00Z" }]', "03-01T00:30Z"],
  ["{ at: 2026-03-01T09:30:00Z }", "03-01T09:30Z"],
  [
    '{ start: "0 8 * * *", stop: "0 9 * * *", restart: ["0 12 * * *"] }',
    "01-01T08:00Z 01-01T12:00Z 01-02T08:00Z",
  ],
])("the schedule %s", (schedule, expected) => {
  expect(firings(schedule, "2026-01-01T00:00Z", 3).join(" ")).toBe(expected);
});

test.each([
  ["Europe/Berlin", "30 2 * * *", "03-28T12:00", "03-29T03:00+02:00 03-30T02:30+02:00"],
  ["Europe/Berlin", "30 2 * * *", "10-24T12:00", "10-25T02:30+02:00 10-26T02:30+01:00"],
  ["Europe/Berlin", "30 2 * * *", "10-25T01:15", "10-26T02:30+01:00 10-27T02:30+01:00"],
  ["Europe/Berlin", "30 2,14 * * *", "10-24T20:00", "10-25T02:30+02:00 10-25T14:30+01:00"],
  ["Europe/Berlin", "0 2,3 * * *", "03-28T12:00", "03-29T03:00+02:00 03-30T02:00+02:00"],
  ["Europe/Berlin", "30 * * * *", "10-25T00:00", "10-25T02:30+02:00 10-25T02:30+01:00"],
  ["Europe/Berlin", "30 * * * *", "03-29T00:00", "03-29T01:30+01:00 03-29T03:30+02:00"],
  ["America/New_York", "* * * * *", "11-01T05:58", "11-01T01:59-04:00 11-01T01:00-05:00"],
  ["America/Santiago", "@daily", "09-05T12:00", "09-06T01:00-03:00 09-07T00:00-03:00"],
  ["Australia/Lord_Howe", "15 2 * * *", "10-03T00:00", "10-04T02:30+11:00 10-05T02:15+11:00"],
  ["Australia/Lord_Howe", "45 1 * * *", "04-04T00:00", "04-05T01:45+11:00 04-06T01:45+10:30"],
  ["Australia/Lord_Howe", "* * * * *", "04-04T14:58", "04-05T01:59+11:00 04-05T01:30+10:30"],
])("in %s, %s after %s UTC", (zone, cron, from, expected) => {
  expect(firings(`"${cron}"`, `2026-${from}Z`, 2, zone).join(" ")).toBe(expected);
});

const CHANGES = [
  ["Europe/Berlin", "2026-03-29T01:00Z"],
  ["Europe/Berlin", "2026-10-25T01:00Z"],
  ["Australia/Lord_Howe", "2026-04-04T15:00Z"],
  ["Australia/Lord_Howe", "2026-10-03T15:30Z"],
  ["America/Santiago", "2026-04-05T03:00Z"],
  ["America/Santiago", "2026-09-06T04:00Z"],
  ["Antarctica/Troll", "2026-10-25T01:00Z"],
  ["Pacific/Apia", "2011-12-30T10:00Z"],
] as const;

test.each(CHANGES)(
  "around the change in %s at %s, slots are those of someone who watches the clock",
  (zone, at) => {
    const clock = new Intl.DateTimeFormat("sv", { timeZone: zone, dateStyle: "short", timeStyle: "short" });
    const watched = Array.from({ length: 96 }, (_, index) => {
      const instant = Date.parse(at) + (index - 48) * 5 * MINUTE_MS;
      return { instant, reading: Date.parse(`${clock.format(instant).replace(" ", "T")}Z`) };
    });
    const some = (values: number[]) => fc.subarray(values, { minLength: 1 });
    const hours = fc.option(some([0, 1, 2, 3, 23]), { freq: 3 });
    const property = fc.property(some([0, 15, 30, 45, 55]), hours, fc.nat(60), (minutes, hours, skipped) => {
      const matches = (reading: number): boolean =>
        minutes.includes(new Date(reading).getUTCMinutes()) &&
        (hours?.includes(new Date(reading).getUTCHours()) ?? true);
      let reached = watched[0]?.reading ?? 0;
      const expected = watched.filter(({ reading }) => {
        let passed = false;
        while (reached < reading) {
          reached += 5 * MINUTE_MS;
          passed ||= matches(reached);
        }
        return hours ? passed : matches(reading);
      });
      const span = { after: (watched[skipped]?.instant ?? 0) + 1234, until: watched.at(-1)?.instant ?? 0 };
      expect(lastSlots([{ cron: `${minutes} ${hours ?? "*"} * * *` }], span, 1000, zone)).toEqual(
        expected.map(({ instant }) => instant).filter((instant) => instant > span.after),
      );
    });
    fc.assert(property, { seed: 9, numRuns: 30 });
  },
);

test("the latest slots of a long stretch are found, and a slot is never its own next", () => {
  const until = Date.parse("2026-06-01T00:00Z");
  const minutes = [{ cron: "* * * * *" }];
  const slots = lastSlots(minutes, { after: until - 3650 * DAY_MS, until }, 1000, "Europe/Berlin");
  expect([slots.length, slots[0], slots.at(-1)]).toEqual([1000, until - 999 * MINUTE_MS, until]);
  expect([until - 1, until].map((after) => nextSlot(minutes, after, "UTC"))).toEqual([
    until,
    until + MINUTE_MS,
  ]);
});

test("the fields beside a schedule are read in either spelling", () => {
  const written = "skipIfSuccessful: true\nrestartWaitSec: 2\ncatchupWindow: 1d6h\noverlapPolicy: latest";
  expect(schedulesOf(dagOf(written))).toMatchObject({
    skipIfSuccessful: true,
    restartWaitMs: 2000,
    catchupWindowMs: 1.25 * DAY_MS,
    overlap: "latest",
  });
  expect(schedulesOf(dagOf("catchup_window: 90"))).toMatchObject({
    catchupWindowMs: 90_000,
    overlap: "skip",
  });
});
