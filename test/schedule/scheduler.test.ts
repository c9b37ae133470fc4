import { rmSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { schedulesOf } from "../../src/schedule/cron.ts";
import { HOLD_MS } from "../../src/schedule/dag-scheduler.ts";
import { planSlots } from "../../src/schedule/plan-slots.ts";
import { DAY_MS, MINUTE_MS } from "../../src/schedule/time-zone.ts";
import { SqlStore } from "../../src/store/sql/sql-store.ts";
import { Bench } from "./bench.ts";
import { eventually } from "./queue-support.ts";
import { dagOf } from "./support.ts";

const HOURLY = 'schedule: "0 * * * *"';
const CATCHING_UP = `${HOURLY}\ncatchup_window: 1d`;
const SHIFT = 'schedule: { start: "0 8 * * *", restart: "0 12 * * *", stop: "0 18 * * *" }';

describe("slots on time", () => {
  test("fire once, and are dropped while that file's DAG is busy", async () => {
    const bench = await Bench.open("08:00:30", {
      "a/job": HOURLY,
      "b/job": HOURLY,
      once: "schedule: { at: 2026-06-01T11:00:00+02:00 }",
    });
    const scheduler = bench.scheduler();
    for (const time of ["08:00:30", "08:59:59.999"]) await scheduler.settle(time);
    expect(bench.takeFired()).toEqual([]);
    for (const time of ["09:00:00", "09:00:01"]) await scheduler.settle(time);
    await bench.scheduler().settle("09:00:02");
    expect(bench.takeFired()).toEqual(["a/job 09:00", "b/job 09:00", "once 09:00"]);
    await bench.enqueue("a/job", "by-hand");
    await scheduler.settle("10:00:59");
    expect(bench.takeFired()).toEqual(["b/job 10:00"]);
    expect(bench.log).toContain(
      "a/job.yaml: dropped 2026-06-01T10:00:00Z: run by-hand is still running or queued",
    );
  });

  test("skip_if_successful counts a success by hand, and not the slot before", async () => {
    const bench = await Bench.open("08:30", { job: `${CATCHING_UP}\nskip_if_successful: true` });
    const scheduler = bench.scheduler();
    for (const time of ["08:30", "09:00", "10:00", "10:20"]) await scheduler.settle(time);
    await bench.enqueue("job", "by-hand");
    await bench.drain();
    for (const time of ["11:00", "12:00", "13:20"]) await scheduler.settle(time);
    bench.setClock("14:20");
    await bench.enqueue("job");
    await bench.drain();
    await scheduler.settle("16:30");
    expect(bench.fired).toEqual(["09", "10", "12", "13", "14", "16"].map((hour) => `job ${hour}:00`));
    expect(bench.log.join("\n")).toContain("11:00:00Z: run by-hand has already succeeded");
  });

  test.each([
    ["2026-03-29", ["daily 2026-03-29T01:00"]],
    ["2026-10-25", ["daily 2026-10-25T00:30"]],
  ])("two schedulers through the change of clocks on %s", async (day, daily) => {
    const bench = await Bench.open(`${day}T00:00:01`, {
      daily: 'schedule: "30 2 * * *"',
      often: 'schedule: "*/30 * * * *"',
    });
    bench.timezone = "Europe/Berlin";
    const pair = [bench.scheduler(), bench.scheduler()];
    const times = ["00:30", "01:00", "01:30", "02:00", "02:30"].map((time) => `${day}T${time}`);
    for (const time of [undefined, ...times]) {
      await Promise.all(pair.map((scheduler) => scheduler.tick(time)));
      await bench.drain();
    }
    expect(bench.takeFired()).toEqual([...daily, ...times.map((time) => `often ${time}`)]);
  });
});

describe("missed slots", () => {
  test("run only within a window, as the overlap policy says", async () => {
    const policies = ["skip", "all", "latest"];
    const files = policies.flatMap((policy) =>
      ["idle", "busy"].map((load) => [
        `${load}-${policy}`,
        `${HOURLY}\ncatchup_window: 150m\noverlap_policy: ${policy}`,
      ]),
    );
    const bench = await Bench.open("01:30", { ...Object.fromEntries(files), plain: HOURLY });
    await bench.scheduler().settle();
    for (const policy of policies) await bench.enqueue(`busy-${policy}`);
    await bench.scheduler().tick("09:10");
    expect([...bench.fired].sort()).toEqual(["idle-all 07:00", "idle-latest 09:00", "idle-skip 07:00"]);
    // The slot of 10:00 finds the others still waiting, in a scheduler that has been restarted.
    await bench.scheduler().settle("10:00");
    const hours = (name: string): string =>
      bench.fired.flatMap((line) => (line.startsWith(name) ? line.slice(-5, -3) : [])).join(" ");
    expect(
      Object.fromEntries([...files.map(([name]) => name), "plain"].map((name = "") => [name, hours(name)])),
    ).toEqual({
      "idle-skip": "07 08 09",
      "idle-all": "07 08 09 10",
      "idle-latest": "09",
      "busy-skip": "",
      "busy-all": "07 08 09 10",
      "busy-latest": "10",
      plain: "10",
    });
    expect(bench.log).toContain(
      "plain.yaml: missed 8 slots from 2026-06-01T02:00:00Z to 2026-06-01T09:00:00Z: there is no catchup_window",
    );
  });

  test("the latest 1000 are kept", () => {
    const schedules = schedulesOf(dagOf('schedule: "* * * * *"\ncatchup_window: 30d'));
    const then = Date.parse("2026-06-01T00:00Z");
    const situation = { schedules, timezone: "UTC", now: then, noticedAt: then, appeared: false, active: [] };
    const now = then + 20 * DAY_MS;
    const { action, ledger } = planSlots(planSlots(undefined, situation).ledger, { ...situation, now });
    expect(action).toEqual({ kind: "catchup", slot: now - 999 * MINUTE_MS });
    expect([ledger.owed.length, ledger.owed.at(-1)]).toEqual([999, now]);
  });

  test("a new, edited or restored schedule has no past, and a broken file holds no other up", async () => {
    const names = ["edited", "described", "restored", "blinked", "unscheduled", "broken"];
    const bench = await Bench.open("01:30", Object.fromEntries(names.map((name) => [name, CATCHING_UP])));
    const first = bench.scheduler();
    await first.settle();
    for (const name of ["restored", "blinked"]) rmSync(bench.project.path(`${name}.yaml`));
    bench.write("unscheduled", "");
    bench.write("broken", "schedule: often");
    await first.settle("01:31");
    bench.write("blinked", CATCHING_UP);
    for (const time of ["01:32", "02:00"]) await first.settle(time);
    expect(bench.takeFired()).toEqual(["blinked 02:00", "described 02:00", "edited 02:00"]);
    expect(bench.log.filter((line) => line.includes("not a cron schedule"))).toHaveLength(1);

    for (const name of [...names, "new"]) bench.write(name, CATCHING_UP);
    bench.write("edited", CATCHING_UP.replace("0 *", "0,20 *"));
    bench.write("described", `${CATCHING_UP}\ndescription: Now with words`);
    await bench.scheduler().settle("03:30");
    expect(bench.takeFired()).toEqual(["blinked 03:00", "broken 02:00", "broken 03:00", "described 03:00"]);
  });

  test("a clock that is set back repeats nothing, and one that was wrong for a while is survived", async () => {
    const bench = await Bench.open("08:30", { job: `${HOURLY}\nhist_retention_runs: 1` });
    const scheduler = bench.scheduler();
    const visit = async (...times: string[]): Promise<string[]> => {
      for (const time of times) await scheduler.settle(time);
      return bench.takeFired();
    };
    expect(await visit("08:30", "09:00", "10:00")).toEqual(["job 09:00", "job 10:00"]);
    expect(await visit("07:30", "08:00", "09:00", "10:00", "11:00")).toEqual(["job 11:00"]);
    expect(bench.log.filter((line) => line.includes("the clock is behind"))).toHaveLength(1);
    expect(await visit("14:30", "15:00", "16:00")).toEqual(["job 15:00", "job 16:00"]);
    expect(await visit("11:05", "12:00", "14:00", "15:00", "16:00")).toEqual(["job 12:00", "job 14:00"]);
    expect(await visit("2036-06-01T00:30", "16:30", "17:00")).toEqual(["job 17:00"]);
  });
});

describe("stop and restart", () => {
  test("each acts once under two schedulers, however long the stop takes", async () => {
    const bench = await Bench.open("07:00", { job: `${SHIFT}\nrestart_wait_sec: 90` });
    const [one, other] = [bench.scheduler(), bench.scheduler()];
    const both = (time: string) => Promise.all([one.tick(time), other.tick(time)]);
    for (const time of ["07:00", "08:00"]) await both(time);
    let release = (): void => {};
    one.beforeStop = () => new Promise((resolve) => (release = resolve));
    const stopping = one.tick("12:00");
    await vi.waitUntil(() => bench.stopped.length > 0);
    for (const time of ["12:00:10", "12:00:20", "12:00:30"]) await both(time);
    one.beforeStop = undefined;
    release();
    await stopping;
    await both("12:01:59");
    expect(bench.takeFired()).toEqual(["job 08:00"]);
    for (const time of ["12:02", "18:00", "18:00:01"]) await both(time);
    expect(bench.takeFired()).toEqual(["job 12:00"]);
    expect(bench.stopped.map((runId) => runId.slice(9, 13))).toEqual(["0800", "1200"]);
    expect(await bench.engine.history.ids({ statuses: ["aborted"] })).toHaveLength(2);
  });

  test("a stop that another scheduler takes over lets the run clean up", async () => {
    const cleanUp = "touch cleaning; until test -e go; do sleep 0.02; done; touch clean";
    const bench = await Bench.open("17:00", {});
    const { engine, project } = bench;
    project.write(
      "job.yaml",
      `${SHIFT}\nhandler_on: { abort: { run: "${cleanUp}" } }\nsteps: ["touch up; exec sleep 600"]`,
    );
    const [one, heir] = [bench.scheduler(), bench.scheduler()];
    await one.tick();
    await bench.enqueue("job", "r");
    const carried = engine.queues.run("r", {});
    await eventually(() => project.has("up"));
    const stops = [one.tick("18:00")];
    await eventually(() => project.has("cleaning"));
    const asked = vi.spyOn(SqlStore.prototype, "requestStop");
    stops.push(heir.tick("18:00:30"));
    // Each asks again at every look, so by now both have asked.
    await eventually(() => bench.stopped.length === 2 && asked.mock.settledResults.length > 8);
    asked.mockRestore();
    const requests = await (engine.state as SqlStore).stopRequests();
    project.write("go", "");
    await Promise.all([carried, ...stops]);
    expect([requests.get("r"), project.has("clean")]).toEqual([1, true]);
  });

  test("a missed stop still holds, and a stop cancels the starts before it", async () => {
    const bench = await Bench.open("07:00", {
      late: SHIFT,
      owed: 'schedule: { start: "0 9 * * *", stop: "0 18 * * *" }\ncatchup_window: 1d',
      again: 'schedule: { start: ["0 8 * * *", "0 19 * * *"], stop: "0 18 * * *" }',
      waiting: 'schedule: { restart: "0 8 * * *", stop: "0 18 * * *" }\nrestart_wait_sec: 600',
      same: 'schedule: { start: "0 8 * * *", stop: "0 8 * * *" }',
    });
    const scheduler = bench.scheduler();
    await scheduler.tick();
    for (const name of ["waiting", "same"]) await bench.enqueue(name, name);
    await scheduler.tick("08:00");
    expect([bench.takeFired(), bench.stopped.splice(0).sort()]).toEqual([
      ["again 08:00", "late 08:00", "same 08:00"],
      ["same", "waiting"],
    ]);
    const [late] = await bench.engine.history.ids({ dag: "late" });
    bench.setClock("19:00");
    await bench.enqueue("late", "after-the-stop");
    await scheduler.tick("19:30");
    expect([bench.takeFired(), bench.stopped]).toEqual([[], [late]]);
  });
});

describe("crashes and errors", () => {
  test.each([0, 1, 2, 3, 4, 5])("a restart survives death after %i writes", async (life) => {
    const bench = await Bench.open("11:00", { job: `${SHIFT}\nhist_retention_runs: 1` });
    const dying = bench.scheduler();
    await dying.tick();
    await bench.enqueue("job", "old");
    dying.life = life;
    await dying.tick("12:00");
    expect(dying.life).toBeLessThan(0);
    if (bench.fired.length > 0) {
      await bench.enqueue("job", "newer");
      await bench.drain();
      expect(await bench.engine.history.ids({})).toEqual(["newer"]);
    }
    const heir = bench.scheduler();
    for (const time of ["12:00:01", "12:00:30"]) await heir.tick(time);
    expect([bench.fired, bench.stopped]).toEqual([["job 12:00"], ["old"]]);
  });

  test.each([1, 2])("deleting runs neither frees nor costs a slot after %i writes", async (life) => {
    const bench = await Bench.open("08:30", { job: `${HOURLY}\nhist_retention_runs: 1` });
    const dying = bench.scheduler();
    await dying.tick();
    dying.life = life;
    await dying.tick("09:00");
    expect(bench.fired).toHaveLength(life - 1);
    for (const state of await bench.engine.history.states({})) await bench.engine.remove(state);
    if (life === 1) await bench.enqueue("job", "by-hand");
    await bench.drain();
    await bench.scheduler().settle("09:00:30");
    expect(bench.fired).toEqual(["job 09:00"]);
  });

  test("a scheduler that was frozen does not fire a slot whose run has come and gone", async () => {
    const bench = await Bench.open("08:30", { job: HOURLY });
    const frozen = bench.scheduler();
    await frozen.tick();
    frozen.beforeEnqueue = async () => {
      frozen.beforeEnqueue = undefined;
      await bench.scheduler().settle("09:00:30");
      for (const state of await bench.engine.history.states({})) await bench.engine.remove(state);
    };
    await frozen.tick("09:00");
    expect(bench.fired).toEqual(["job 09:00"]);
    expect(await bench.engine.history.ids({})).toEqual([]);
    await frozen.tick("10:00");
    expect(bench.fired).toEqual(["job 09:00", "job 10:00"]);
  });

  test("a store error is told once and tried again, and a DAG that cannot run is dropped", async () => {
    const bench = await Bench.open("08:30", {
      job: HOURLY,
      refused: `${HOURLY}\nsecrets: [{ name: A, provider: vault, key: a }]`,
    });
    const scheduler = bench.scheduler();
    await scheduler.tick();
    scheduler.life = 0;
    for (const time of ["09:00:00", "09:00:01"]) await scheduler.tick(time);
    scheduler.life = Number.POSITIVE_INFINITY;
    for (const time of ["09:00:02", "09:00:03"]) await scheduler.settle(time);
    expect(bench.fired).toEqual(["job 09:00"]);
    expect(bench.log.filter((line) => /^job.*disk is full|^refused.*dropped.*vault/.test(line))).toHaveLength(
      2,
    );
  });

  test("with catch-up, every slot fires exactly once whatever two schedulers and the clock do", async () => {
    const move = fc.record({
      seconds: fc.oneof(fc.integer({ min: 0, max: 70 }), fc.integer({ min: -200, max: 200 })),
      lives: fc.tuple(...[0, 1].map(() => fc.option(fc.nat(3), { freq: 2, nil: Number.POSITIVE_INFINITY }))),
      drain: fc.boolean(),
    });
    const property = fc.asyncProperty(fc.array(move, { minLength: 10, maxLength: 16 }), async (moves) => {
      const job = 'schedule: "* * * * *"\ncatchup_window: 1d\noverlap_policy: all\nhist_retention_runs: 1';
      const bench = await Bench.open("09:00:30", { job });
      const pair = [bench.scheduler(), bench.scheduler()];
      await pair[0]?.tick();
      let latest = Date.now();
      for (const { seconds, lives, drain } of moves) {
        bench.setClock(Date.now() + seconds * 1000);
        latest = Math.max(latest, Date.now());
        for (const [index, scheduler] of pair.entries()) scheduler.life = lives[index] ?? 0;
        await Promise.all(pair.map((scheduler) => scheduler.tick()));
        for (const [index, { life }] of pair.entries()) if (life < 0) pair[index] = bench.scheduler();
        if (drain) await bench.drain();
      }
      await bench.drain();
      await bench.scheduler().settle(latest + HOLD_MS);
      const dropped = bench.log.flatMap(
        (line) => /dropped \S+T(\d\d:\d\d).*still running/.exec(line)?.[1] ?? [],
      );
      const count = Math.floor((Date.now() - Date.parse("2026-06-01T09:00Z")) / MINUTE_MS);
      const slots = Array.from(
        { length: count },
        (_, index) => `job 09:${String(index + 1).padStart(2, "0")}`,
      );
      expect([...bench.fired, ...dropped.map((time) => `job ${time}`)].sort()).toEqual(slots);
      expect(bench.fired).toEqual([...bench.fired].sort());
    });
    await fc.assert(property, {
      seed: 9,
      endOnFailure: true,
      numRuns: Number(process.env.DAGWRIGHT_PROPERTY_RUNS ?? 10),
    });
  });
});
