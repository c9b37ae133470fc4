import { onTestFinished, vi } from "vitest";
import { resolveSettings } from "../../src/config/settings.ts";
import { Engine } from "../../src/engine/engine.ts";
import type { SchedulerDeps } from "../../src/schedule/dag-scheduler.ts";
import { EngineSchedulerDeps, readFolder } from "../../src/schedule/run-scheduler.ts";
import { Scheduler } from "../../src/schedule/scheduler.ts";
import { StoreError } from "../../src/store/store.ts";
import { Project } from "../support/project.ts";
import { STEPS } from "./support.ts";

/** Schedulers on one real store, with a clock that the test sets. Queued runs run only when it says so. */
export class Bench {
  readonly project = new Project();
  readonly log: string[] = [];
  /** Each run that was queued, even if it has been deleted, as `file HH:MM` in UTC. */
  readonly fired: string[] = [];
  readonly stopped: string[] = [];
  engine!: Engine;
  timezone = "UTC";

  /** Each of `files` is given steps. */
  static async open(time: string, files: Record<string, string>): Promise<Bench> {
    const bench = new Bench();
    vi.useFakeTimers({ toFake: ["Date"] });
    bench.setClock(time);
    for (const [name, fields] of Object.entries(files)) bench.write(name, fields);
    const { home, env } = bench.project;
    bench.engine = await Engine.open(resolveSettings({ home, dags: bench.project.dir }, env));
    onTestFinished(async () => {
      vi.useRealTimers();
      await bench.engine.close();
    });
    return bench;
  }

  /** A time in UTC, on 1 June 2026 unless it has a date. */
  setClock(time: string | number): void {
    vi.setSystemTime(typeof time === "number" ? time : `${time.includes("T") ? "" : "2026-06-01T"}${time}Z`);
  }

  write(name: string, fields: string): void {
    this.project.write(`${name}.yaml`, `${fields}\n${STEPS}\n`);
  }

  scheduler(): Process {
    return new Process(this);
  }

  /** Runs what is queued, and says whether anything was. */
  async drain(): Promise<boolean> {
    const queued = await this.engine.history.ids({ statuses: ["queued"] });
    for (const runId of queued.reverse()) await this.engine.queues.run(runId, {});
    return queued.length > 0;
  }

  async enqueue(name: string, runId?: string): Promise<void> {
    const loaded = this.engine.library.open(this.project.path(`${name}.yaml`));
    await this.engine.enqueue({ loaded, params: { entries: [] }, trigger: "manual", runId });
  }

  /** What has fired since the last call. */
  takeFired(): string[] {
    return this.fired.splice(0).sort();
  }
}

/** One scheduler, which can be made to die or hang around a write. */
export class Process {
  /** How many more writes it gets to make. All later ones fail. */
  life = Number.POSITIVE_INFINITY;
  beforeEnqueue: (() => Promise<void>) | undefined;
  beforeStop: (() => Promise<void>) | undefined;
  readonly #bench: Bench;
  readonly #scheduler: Scheduler;

  constructor(bench: Bench) {
    this.#bench = bench;
    const { engine } = bench;
    const real = new EngineSchedulerDeps(engine, bench.timezone, (line) => bench.log.push(line));
    const deps: SchedulerDeps = {
      ...real,
      now: () => real.now(),
      runs: (dag, query) => real.runs(dag, query),
      hasRun: (runId) => real.hasRun(runId),
      state: {
        readState: (key) => engine.state.readState(key),
        listState: (filter) => engine.state.listState(filter),
        deleteState: (key) => engine.state.deleteState(key),
        writeState: (...write) => this.#mortal(() => engine.state.writeState(...write)),
      },
      enqueue: (dag, run) =>
        this.#mortal(async () => {
          await this.beforeEnqueue?.();
          await real.enqueue(dag, run);
          const time = new Date(run.scheduledAt).toISOString().replace("2026-06-01T", "").slice(0, -8);
          bench.fired.push(`${dag.key.replace(".yaml", "")} ${time}`);
        }),
      stop: (runId) =>
        this.#mortal(async () => {
          bench.stopped.push(runId);
          await this.beforeStop?.();
          await real.stop(runId);
        }),
    };
    this.#scheduler = new Scheduler(deps);
  }

  tick(time?: string | number): Promise<void> {
    if (time !== undefined) this.#bench.setClock(time);
    this.#scheduler.look(readFolder(this.#bench.engine.library));
    return this.#scheduler.tick();
  }

  /** Ticks and runs what is queued, until nothing is left. */
  async settle(time?: string | number): Promise<void> {
    await this.tick(time);
    await this.#scheduler.idle();
    while (await this.#bench.drain()) await this.tick();
  }

  async #mortal<T>(write: () => Promise<T>): Promise<T> {
    if (this.life-- <= 0) throw new StoreError("The disk is full.");
    return write();
  }
}
