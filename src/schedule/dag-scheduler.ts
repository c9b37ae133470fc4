import { errorMessage, UserError } from "../base/user-error.ts";
import type { LoadedDag } from "../runtime/host.ts";
import type { RunStatus } from "../store/events.ts";
import { JournalConflict, type StateCondition, type StateStore, StoreError } from "../store/store.ts";
import { lastSlots, nextSlot, schedulesOf } from "./cron.ts";
import {
  type Ledger,
  LedgerEntry,
  type PendingAction,
  type StartAction,
  slotRunId,
  stillToFire,
} from "./ledger.ts";
import { type ActiveRun, planSlots, type SlotNote, timesOf } from "./plan-slots.ts";
import { DAY_MS, formatInZone, MINUTE_MS } from "./time-zone.ts";

/** Any scheduler may take over a pending action whose holder has been silent for this long. */
export const HOLD_MS = 20_000;

const RENEW_MS = 5000;
const MOST_LOST = 5;
const ACTIVE = ["running", "queued"] as const;

/** Far enough back to find the 29th of February. */
const LONGEST_INTERVAL_MS = 9 * 366 * DAY_MS;

export interface ScheduledDag {
  /** The file's path within the DAG folder. */
  readonly key: string;
  readonly loaded: LoadedDag;
}

export interface PastRun extends ActiveRun {
  /** When its process was found to have died, if that is how it ended. */
  readonly lostAt: number | undefined;
  /** The slot that started it, if one did. */
  readonly scheduledAt: number | undefined;
}

export interface RunQuery {
  readonly statuses?: readonly RunStatus[];
  readonly topLevel?: boolean;
  /** Bounds on the start time. */
  readonly from?: number;
  readonly to?: number;
  readonly limit?: number;
}

export interface SlotRun {
  readonly runId: string;
  readonly trigger: "schedule" | "catchup";
  readonly scheduledAt: number;
  readonly onlyIf: StateCondition;
}

/** `trouble` marks a line that someone may have to act on. */
export type ScheduleLog = (line: string, trouble?: boolean) => void;

/** The clock, the store and the runs, as a scheduler uses them. */
export interface SchedulerDeps {
  readonly state: StateStore;
  /** For entries that name no zone. Undefined for the machine's. */
  readonly timezone: string | undefined;
  now(): number;
  readonly log: ScheduleLog;
  /** Newest first. */
  runs(dag: ScheduledDag, query: RunQuery): Promise<PastRun[]>;
  hasRun(runId: string): Promise<boolean>;
  /** Throws `JournalConflict` for an id in use, or an `onlyIf` that does not hold. */
  enqueue(dag: ScheduledDag, run: SlotRun): Promise<void>;
  /** Returns once the run, which was running or queued, has ended. Never kills one that is cleaning up. */
  stop(runId: string): Promise<void>;
}

interface Turn {
  readonly ledger: Ledger;
  /** Absent when an earlier action was still pending, so nothing was planned. */
  readonly notes?: readonly SlotNote[];
  /** This scheduler is to take the ledger's pending action. */
  readonly mine?: boolean;
}

/** Keeps one DAG's schedule, in turns with the other schedulers of the store. */
export class DagScheduler {
  readonly #deps: SchedulerDeps;
  readonly #holder: string;
  readonly #entry: LedgerEntry;
  #dag: ScheduledDag;
  #noticedAt: number;
  #appeared: boolean;
  /** Nothing is due in this period, so the store need not be read. */
  #quiet: { readonly from: number; readonly until: number } | undefined;
  #working: Promise<void> | undefined;
  #renewedAt: number | undefined;
  #trouble: string | undefined;

  constructor(deps: SchedulerDeps, holder: string, dag: ScheduledDag, noticedAt: number, appeared: boolean) {
    this.#deps = deps;
    this.#holder = holder;
    this.#entry = new LedgerEntry(deps.state, dag.key);
    this.#dag = dag;
    this.#noticedAt = noticedAt;
    this.#appeared = appeared;
  }

  /** Takes the file as it is now, and says whether its times have changed. */
  follow(dag: ScheduledDag, noticedAt: number): boolean {
    const [earlier, current] = [this.#dag.loaded.dag, dag.loaded.dag];
    this.#dag = dag;
    if (earlier === current) return false;
    this.#quiet = undefined;
    const { timezone } = this.#deps;
    if (timesOf(schedulesOf(earlier), timezone) === timesOf(schedulesOf(current), timezone)) return false;
    this.#noticedAt = noticedAt;
    return true;
  }

  /** Does what is due. A call while an earlier one is still at work only keeps the hold on its pending action. */
  tick(): Promise<void> {
    if (this.#working) return this.#guarded(() => this.#renew());
    const now = this.#deps.now();
    if (this.#quiet && this.#quiet.from <= now && now < this.#quiet.until) return Promise.resolve();
    this.#working = this.#guarded(() => this.#work()).finally(() => {
      this.#working = undefined;
      this.#renewedAt = undefined;
    });
    return this.#working;
  }

  /** The DAG has gone or lost its schedule. Should it come back, nothing from in between is owed. */
  async retire(): Promise<void> {
    await this.#working;
    await this.#guarded(() =>
      this.#entry.update((ledger) => ({
        ledger: ledger && { ...ledger, times: "", owed: [], restart: undefined, duty: undefined },
      })),
    );
  }

  async #work(): Promise<void> {
    for (;;) {
      const [dag, from] = [this.#dag, this.#deps.now()];
      const { ledger, notes, mine } = await this.#entry.update((stored) => this.#turn(dag, stored));
      if (notes) this.#appeared = false;
      for (const note of notes ?? []) this.#log(note);
      if (ledger.duty === undefined || !mine) return this.#rest(dag, ledger, from);
      this.#renewedAt = ledger.duty.heldAt;
      await this.#perform(dag, ledger, ledger.duty);
      await this.#finish(ledger.duty);
    }
  }

  async #turn(dag: ScheduledDag, stored: Ledger | undefined): Promise<Turn> {
    const deps = this.#deps;
    const pending = stored?.duty;
    if (stored && pending && !(await this.#isDone(pending))) {
      const now = deps.now();
      if (pending.holder !== this.#holder && Math.abs(now - pending.heldAt) < HOLD_MS)
        return { ledger: stored };
      return {
        ledger: { ...stored, duty: { ...pending, holder: this.#holder, heldAt: now } },
        mine: true,
      };
    }
    const active = await deps.runs(dag, { statuses: ACTIVE });
    const lost = await this.#lostRuns(dag, stored?.stoppedAt ?? 0);
    const now = deps.now();
    const { ledger, action, notes } = planSlots(stored && { ...stored, duty: undefined }, {
      schedules: schedulesOf(dag.loaded.dag),
      timezone: deps.timezone,
      now,
      noticedAt: this.#noticedAt,
      appeared: this.#appeared,
      active,
      lost,
    });
    const duty = action && { ...action, holder: this.#holder, heldAt: now };
    return { ledger: { ...ledger, duty }, notes, mine: true };
  }

  async #lostRuns(dag: ScheduledDag, since: number): Promise<PastRun[]> {
    const { stop, restart } = schedulesOf(dag.loaded.dag);
    if (stop.length + restart.length === 0) return [];
    const failed = await this.#deps.runs(dag, { statuses: ["failed"], topLevel: true, limit: MOST_LOST });
    return failed.filter(({ lostAt = 0 }) => lostAt > since);
  }

  async #isDone({ kind, slot }: PendingAction): Promise<boolean> {
    return kind !== "stop" && this.#deps.hasRun(slotRunId(this.#dag.key, slot));
  }

  async #perform(dag: ScheduledDag, ledger: Ledger, duty: PendingAction): Promise<void> {
    const deps = this.#deps;
    const time = this.#time(duty.slot);
    if (duty.kind === "stop") {
      const runs = [
        ...(await deps.runs(dag, { statuses: ACTIVE })),
        ...(await this.#lostRuns(dag, 0)),
      ].filter(({ runId }) => duty.runIds.includes(runId));
      for (const { runId } of runs) this.#say(`stopping run ${runId} for ${time}`);
      await Promise.all(runs.map(({ runId }) => deps.stop(runId)));
      return;
    }
    const dropped = await startSlot(deps, dag, duty, ledger);
    const why = { start: "", catchup: ", catching up", restart: ", restarting" }[duty.kind];
    if (dropped === undefined) this.#say(`queued run ${slotRunId(dag.key, duty.slot)} for ${time}${why}`);
    else this.#say(`dropped ${time}: ${dropped.reason}`, dropped.trouble);
  }

  async #finish({ kind, slot }: PendingAction): Promise<void> {
    this.#renewedAt = undefined;
    await this.#entry.update((ledger) => {
      if (ledger?.duty?.kind !== kind || ledger.duty.slot !== slot) return { ledger };
      const restart = ledger.restart && {
        ...ledger.restart,
        dueAt: this.#deps.now() + ledger.restart.waitMs,
      };
      return { ledger: { ...ledger, restart, duty: undefined } };
    });
  }

  async #renew(): Promise<void> {
    const heldAt = this.#deps.now();
    if (this.#renewedAt === undefined || Math.abs(heldAt - this.#renewedAt) < RENEW_MS) return;
    this.#renewedAt = heldAt;
    await this.#entry.update((ledger) => ({
      ledger:
        ledger?.duty?.holder === this.#holder ? { ...ledger, duty: { ...ledger.duty, heldAt } } : undefined,
    }));
  }

  #rest(dag: ScheduledDag, { seen, owed, restart, duty }: Ledger, from: number): void {
    const behind = `the clock is behind ${this.#time(seen)}, up to which slots are already decided; none fires until then`;
    this.#complain(seen > this.#deps.now() + MINUTE_MS ? behind : undefined);
    const schedules = schedulesOf(dag.loaded.dag);
    const timings = [...schedules.start, ...schedules.stop, ...schedules.restart];
    const until = Math.min(from + MINUTE_MS, nextSlot(timings, from, this.#deps.timezone) ?? Infinity);
    const settled = owed.length === 0 && !restart && !duty && dag.loaded.dag === this.#dag.loaded.dag;
    this.#quiet = settled ? { from, until } : undefined;
  }

  async #guarded(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#quiet = undefined;
      this.#complain(`error, will try again: ${errorMessage(error)}`);
    }
  }

  /** Once for as long as the trouble lasts. */
  #complain(trouble: string | undefined): void {
    if (trouble !== undefined && trouble !== this.#trouble) this.#say(trouble, true);
    this.#trouble = trouble;
  }

  #log({ verb, slots, reason }: SlotNote): void {
    const [first, last] = [slots[0], slots.at(-1)].map((slot) => this.#time(slot ?? 0));
    const which = slots.length === 1 ? first : `${slots.length} slots from ${first} to ${last}`;
    this.#say(`${verb} ${which}${reason === undefined ? "" : `: ${reason}`}`, verb === "missed");
  }

  #say(text: string, trouble = false): void {
    this.#deps.log(`${this.#dag.key}: ${text}`, trouble);
  }

  #time(instant: number): string {
    return formatInZone(instant, this.#deps.timezone);
  }
}

/** Queues a slot's run, or else says why it is dropped. Throws where another attempt may do better. */
async function startSlot(
  deps: SchedulerDeps,
  dag: ScheduledDag,
  duty: StartAction,
  ledger: Ledger,
): Promise<{ readonly reason: string; readonly trouble?: boolean } | undefined> {
  const success = duty.kind === "restart" ? undefined : await successFor(deps, dag, duty, ledger);
  if (success !== undefined)
    return { reason: `run ${success} has already succeeded, and skip_if_successful is set` };
  const trigger = duty.kind === "catchup" ? "catchup" : "schedule";
  try {
    const [runId, onlyIf] = [slotRunId(dag.key, duty.slot), stillToFire(dag.key, duty.slot)];
    await deps.enqueue(dag, { runId, trigger, scheduledAt: duty.slot, onlyIf });
    return undefined;
  } catch (error) {
    if (error instanceof JournalConflict) return { reason: "it has already been acted on" };
    if (error instanceof UserError && !(error instanceof StoreError))
      return { reason: error.message, trouble: true };
    throw error;
  }
}

/** A success since the slot before. That slot's own run does not count, or every other slot would be dropped. */
async function successFor(
  deps: SchedulerDeps,
  dag: ScheduledDag,
  { slot, kind }: StartAction,
  { since }: Ledger,
): Promise<string | undefined> {
  const { start, skipIfSuccessful } = schedulesOf(dag.loaded.dag);
  if (!skipIfSuccessful) return undefined;
  const before = { after: slot - LONGEST_INTERVAL_MS, until: slot - 1 };
  const [from = since] = lastSlots(start, before, 1, deps.timezone);
  const runs = await deps.runs(dag, {
    statuses: ["succeeded"],
    from,
    to: kind === "start" ? undefined : slot,
  });
  return runs.find(({ topLevel, scheduledAt }) => topLevel && scheduledAt === undefined)?.runId;
}
