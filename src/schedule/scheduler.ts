import { randomUUID } from "node:crypto";
import type { LoadedDag } from "../runtime/host.ts";
import { isScheduled, nextFiring, schedulesOf } from "./cron.ts";
import { DagScheduler, type SchedulerDeps } from "./dag-scheduler.ts";
import { formatInZone } from "./time-zone.ts";

/** Each file of the DAG folder by its path within it: its DAG, or why it does not load. */
export type FolderDags = ReadonlyMap<string, LoadedDag | { readonly problem: string }>;

interface KnownFile {
  dagScheduler?: DagScheduler;
  /** It is broken or has just gone, so its slots are being missed. */
  paused: boolean;
  absent: boolean;
  problem?: string;
}

/** Keeps the schedules of a folder. It has no timer: its owner says when to look and when to tick. */
export class Scheduler {
  readonly #deps: SchedulerDeps;
  readonly #id = randomUUID();
  readonly #known = new Map<string, KnownFile>();
  readonly #work = new Set<Promise<void>>();
  #lookedAt: number | undefined;

  constructor(deps: SchedulerDeps) {
    this.#deps = deps;
  }

  look(folder: FolderDags): void {
    for (const [key, known] of this.#known) {
      if (folder.has(key)) continue;
      // An editor or a checkout takes a file away for a moment, so it has to be absent twice.
      if (known.absent) this.#known.delete(key);
      if (known.absent) this.#retire(key, known, "the file has gone");
      Object.assign(known, { absent: true, paused: true });
    }
    for (const [key, file] of folder) {
      const appeared = this.#lookedAt !== undefined && !this.#known.has(key);
      const known = this.#known.get(key) ?? { paused: false, absent: false };
      this.#known.set(key, Object.assign(known, { absent: false, paused: "problem" in file }));
      if ("problem" in file) this.#report(key, known, `not scheduled until it loads: ${file.problem}`);
      else this.#follow(key, known, file, appeared);
    }
    this.#lookedAt = this.#deps.now();
  }

  /** Resolves when what this tick began is done, and never rejects. A slow DAG holds no other up. */
  async tick(): Promise<void> {
    const active = [...this.#known.values()].flatMap(({ dagScheduler, paused }) =>
      paused ? [] : (dagScheduler ?? []),
    );
    await Promise.all(active.map((dagScheduler) => this.#track(dagScheduler.tick())));
  }

  /** Waits for all that any tick has begun. */
  async idle(): Promise<void> {
    await Promise.all(this.#work);
  }

  #follow(key: string, known: KnownFile, loaded: LoadedDag, appeared: boolean): void {
    const deps = this.#deps;
    const schedules = schedulesOf(loaded.dag);
    const unusable = schedules.catchupWindowMs === undefined && isScheduled(schedules);
    const wasReported = known.problem !== undefined;
    const problem = "catchup_window is ignored, since it is a reference. Write a duration such as 6h.";
    this.#report(key, known, unusable ? problem : undefined);
    if (!isScheduled(schedules)) {
      this.#retire(key, known, "its schedule was removed");
      return;
    }
    const noticedAt = this.#lookedAt ?? deps.now();
    const changed = known.dagScheduler?.follow({ key, loaded }, noticedAt) ?? true;
    // A file that loaded without a schedule has had no slots either.
    const unscheduledBefore = appeared || (this.#lookedAt !== undefined && !wasReported);
    known.dagScheduler ??= new DagScheduler(deps, this.#id, { key, loaded }, noticedAt, unscheduledBefore);
    if (!changed && (unusable || !wasReported)) return;
    const next = nextFiring(loaded.dag, deps.now(), deps.timezone);
    deps.log(
      `${key}: ${next === undefined ? "no start is ahead" : `next at ${formatInZone(next, deps.timezone)}`}`,
    );
  }

  #retire(key: string, known: KnownFile, reason: string): void {
    if (known.dagScheduler === undefined) return;
    this.#deps.log(`${key}: no longer scheduled: ${reason}`);
    void this.#track(known.dagScheduler.retire());
    known.dagScheduler = undefined;
  }

  #report(key: string, known: KnownFile, problem: string | undefined): void {
    if (problem !== undefined && problem !== known.problem) this.#deps.log(`${key}: ${problem}`, true);
    known.problem = problem;
  }

  #track(work: Promise<void>): Promise<void> {
    this.#work.add(work);
    return work.finally(() => this.#work.delete(work));
  }
}
