import { lastSlots, type Schedules, type Timing } from "./cron.ts";
import { digest, type Ledger, rangeAround, type SlotAction, withRange } from "./ledger.ts";
import { DAY_MS, MINUTE_MS } from "./time-zone.ts";

/** A slot that is found later than this was missed. */
const ON_TIME_MS = MINUTE_MS;
const MOST_OWED = 1000;

export interface ActiveRun {
  readonly runId: string;
  readonly startedAt: number;
  readonly topLevel: boolean;
}

/** All that a decision about one DAG rests on, besides its ledger. */
interface PlanInput {
  readonly schedules: Schedules;
  readonly timezone: string | undefined;
  readonly now: number;
  /** When this scheduler last saw the folder without this schedule. */
  readonly noticedAt: number;
  /** The file has just come into the folder, so any ledger is of an earlier file of that name. */
  readonly appeared: boolean;
  /** The DAG's running and queued runs. */
  readonly active: readonly ActiveRun[];
  /** Runs whose process has died since the last stop. Their steps may live on. */
  readonly lost?: readonly ActiveRun[];
}

/** What became of some slots, for the log. */
export interface SlotNote {
  readonly verb: "dropped" | "missed" | "catching up on" | "nothing to stop at";
  readonly slots: readonly number[];
  readonly reason?: string;
}

interface SlotPlan {
  readonly ledger: Ledger;
  readonly action?: SlotAction;
  readonly notes: readonly SlotNote[];
}

/** What to do about a DAG's due slots: start, stop, catch up or drop. Reads no clock and no store. */
export function planSlots(stored: Ledger | undefined, input: PlanInput): SlotPlan {
  return new Planner(currentLedger(stored, input), input).plan();
}

class Planner {
  readonly #ledger: Ledger;
  readonly #input: PlanInput;
  readonly #notes: SlotNote[] = [];
  /** Without the runs that this plan stops. */
  #active: readonly ActiveRun[];
  #owed: readonly number[];
  #restart: Ledger["restart"];
  #action: SlotAction | undefined;
  /** The latest slot that passed with nothing done about it. */
  #lastMissed: number;

  constructor(ledger: Ledger, input: PlanInput) {
    this.#ledger = ledger;
    this.#input = input;
    this.#active = input.active;
    this.#owed = input.schedules.catchupWindowMs ? ledger.owed : [];
    this.#restart = ledger.restart;
    this.#lastMissed = ledger.seen;
  }

  plan(): SlotPlan {
    const { start, stop, restart } = this.#input.schedules;
    // One more than can be owed, to tell that there were too many, and one for the slot that is on time.
    const starts = this.#due(start, MOST_OWED + 2);
    const [stopSlot] = this.#due(stop, 1);
    const [restartSlot] = this.#due(restart, 1);
    const onTime = starts.find((slot) => this.#isOnTime(slot));
    const missed = starts.filter((slot) => slot !== onTime);

    if (stopSlot !== undefined) this.#stop(stopSlot, Math.max(starts.at(-1) ?? 0, restartSlot ?? 0));
    if (restartSlot !== undefined) this.#beginRestart(restartSlot);
    if (missed.length > 0) this.#catchUp(missed, stopSlot);
    if (onTime !== undefined && onTime !== this.#restart?.slot) this.#start(onTime, missed.length > 0);
    this.#action ??= this.#finishRestart() ?? this.#takeOwed();

    const seen = Math.max(this.#ledger.seen, starts.at(-1) ?? 0, stopSlot ?? 0, restartSlot ?? 0);
    const spent = withRange(this.#ledger.spent, [this.#lastMissed, seen]);
    const stoppedAt = this.#action?.kind === "stop" ? this.#input.now : this.#ledger.stoppedAt;
    const ledger = { ...this.#ledger, seen, spent, stoppedAt, owed: this.#owed, restart: this.#restart };
    return { ledger, action: this.#action, notes: this.#notes };
  }

  #due(timings: readonly Timing[], count: number): number[] {
    const { seen, spent } = this.#ledger;
    const { now, timezone } = this.#input;
    return lastSlots(timings, { after: seen, until: now }, count, timezone).filter(
      (slot) => rangeAround(spent, slot) === undefined,
    );
  }

  #isOnTime(slot: number): boolean {
    return this.#input.now - slot < ON_TIME_MS;
  }

  /** A missed stop still holds, unless the DAG is by now meant to be running again. */
  #stop(slot: number, latestStart: number): void {
    const before = (earlier: number): boolean => earlier < slot;
    const cancelled = [...this.#owed, this.#restart?.slot ?? slot].filter(before);
    this.#note("dropped", cancelled, "a stop time has passed since");
    this.#owed = this.#owed.filter((owed) => !before(owed));
    this.#restart = undefined;
    const onTime = this.#isOnTime(slot);
    if (!onTime && latestStart > slot) {
      this.#miss([slot], "it is a stop, and a start time has passed since");
      return;
    }
    this.#stopRuns(slot, onTime ? Number.POSITIVE_INFINITY : slot);
    if (this.#action === undefined) this.#note("nothing to stop at", [slot]);
  }

  #stopRuns(slot: number, startedBy: number): void {
    const runs = [...this.#active, ...(this.#input.lost ?? [])];
    const stopped = runs.filter(({ topLevel, startedAt }) => topLevel && startedAt <= startedBy);
    if (stopped.length === 0) return;
    this.#action = { kind: "stop", slot, runIds: stopped.map(({ runId }) => runId) };
    this.#active = this.#active.filter((run) => !stopped.includes(run));
  }

  #beginRestart(slot: number): void {
    if (!this.#isOnTime(slot)) this.#miss([slot], "a restart is not caught up on");
    else if (this.#restart) this.#note("dropped", [slot], "the restart before it is still waiting");
    else {
      if (this.#action === undefined) this.#stopRuns(slot, Number.POSITIVE_INFINITY);
      const waitMs = this.#action ? this.#input.schedules.restartWaitMs : 0;
      this.#restart = { slot, waitMs, dueAt: this.#input.now + waitMs };
    }
  }

  #catchUp(missed: readonly number[], stopSlot: number | undefined): void {
    const { now, schedules } = this.#input;
    const { catchupWindowMs: window = 0, overlap } = schedules;
    let kept = [...this.#owed, ...missed].sort((a, b) => a - b);
    const giveUp = (unwanted: (slot: number, index: number) => boolean): number[] => {
      const gone = kept.filter(unwanted);
      kept = kept.filter((slot, index) => !unwanted(slot, index));
      return gone;
    };
    const tooOld = giveUp((slot) => slot < now - window);
    this.#miss(tooOld, window > 0 ? "older than catchup_window" : "there is no catchup_window");
    const tooMany = giveUp((_, index) => index < kept.length - MOST_OWED);
    this.#miss(tooMany.slice(-1), `it and any before it are beyond the limit of ${MOST_OWED}`);
    const stopped = giveUp((slot) => slot < (stopSlot ?? 0));
    this.#note("dropped", stopped, "a stop time has passed since");
    const busy = this.#busy();
    if (overlap === "skip" && busy) {
      const overlapping = giveUp((slot) => !this.#owed.includes(slot));
      this.#note("dropped", overlapping, `${busy}, and overlap_policy is skip`);
    }
    this.#owe(kept);
    this.#note("catching up on", this.#owed);
  }

  #owe(slots: readonly number[]): void {
    const onlyLatest = this.#input.schedules.overlap === "latest";
    const count = onlyLatest ? 1 : MOST_OWED;
    const reason = onlyLatest ? "overlap_policy is latest" : `beyond the limit of ${MOST_OWED}`;
    this.#note("dropped", slots.slice(0, -count), reason);
    this.#owed = slots.slice(-count);
  }

  #start(slot: number, withMissed: boolean): void {
    const busy = this.#busy();
    const mayWait = this.#input.schedules.overlap !== "skip" || (withMissed && !busy);
    if (this.#owed.length > 0 && mayWait) this.#owe([...this.#owed, slot]);
    else if (busy || this.#owed.length > 0)
      this.#note("dropped", [slot], busy ?? "missed slots are still being caught up on");
    else if (this.#action) this.#restart = { slot, waitMs: 0, dueAt: this.#input.now };
    else this.#action = { kind: "start", slot };
  }

  #finishRestart(): SlotAction | undefined {
    if (this.#restart === undefined) return undefined;
    const { now } = this.#input;
    const { slot, waitMs, dueAt } = this.#restart;
    // The clock may have been set back since.
    this.#restart = now < dueAt ? { slot, waitMs, dueAt: Math.min(dueAt, now + waitMs) } : undefined;
    if (this.#restart) return undefined;
    const busy = this.#busy();
    if (busy === undefined) return { kind: "restart", slot };
    this.#note("dropped", [slot], busy);
    return undefined;
  }

  /** One at a time, so that they do not overlap in a wide queue, and an edit or a stop can still cancel them. */
  #takeOwed(): SlotAction | undefined {
    const [slot, ...rest] = this.#owed;
    if (slot === undefined || this.#busy()) return undefined;
    this.#owed = rest;
    return { kind: this.#isOnTime(slot) ? "start" : "catchup", slot };
  }

  /** Why nothing can start now. */
  #busy(): string | undefined {
    const [run] = this.#active;
    if (run) return `run ${run.runId} is still running or queued`;
    return this.#restart && "a restart is under way";
  }

  #miss(slots: readonly number[], reason: string): void {
    this.#lastMissed = Math.max(this.#lastMissed, ...slots);
    this.#note("missed", slots, reason);
  }

  #note(verb: SlotNote["verb"], slots: readonly number[], reason?: string): void {
    if (slots.length > 0) this.#notes.push({ verb, slots, reason });
  }
}

/** The stored ledger, brought in line with the file and the clock as they are now. */
function currentLedger(stored: Ledger | undefined, input: PlanInput): Ledger {
  return afterClockChange(forSchedule(stored, input), input.now);
}

export function timesOf({ start, stop, restart }: Schedules, timezone: string | undefined): string {
  const texts = (timings: readonly Timing[]): string[] =>
    timings
      .map((each) => ("at" in each ? `${each.at}` : `${each.zone ?? timezone ?? ""} ${each.cron}`))
      .sort();
  return digest(JSON.stringify([start, stop, restart].map(texts))).slice(0, 16);
}

/** A new or edited schedule has no past. */
function forSchedule(ledger: Ledger | undefined, input: PlanInput): Ledger {
  const { schedules, timezone, now, noticedAt, appeared } = input;
  const times = timesOf(schedules, timezone);
  const since = Math.min(now, Math.max(noticedAt, now - ON_TIME_MS));
  const fresh: Ledger = { times, since, seen: since, spent: [[0, since]], owed: [] };
  if (ledger === undefined) return fresh;
  const seen = Math.max(ledger.seen, since);
  if (ledger.times === times) return appeared ? { ...ledger, seen, owed: [] } : ledger;
  // An edit is the way out for a DAG that was first seen by a clock far in the future.
  return ledger.seen > now + DAY_MS ? fresh : { ...ledger, times, since, seen, owed: [] };
}

/** A clock that jumped ahead and was corrected comes back to slots that never fired. Those are due again. */
function afterClockChange(ledger: Ledger, now: number): Ledger {
  const seen = rangeAround(ledger.spent, now)?.[1] ?? now;
  if (seen >= ledger.seen) return ledger;
  return { ...ledger, seen, owed: ledger.owed.filter((slot) => slot <= seen) };
}
