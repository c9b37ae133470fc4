import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { hostname } from "node:os";
import { interruption, pause } from "../base/async.ts";
import { type Remedy, UserError } from "../base/user-error.ts";
import type { WorkerSettings } from "../config/worker-config.ts";
import { closeServer, listen } from "../http-server/listen.ts";
import type { RunListener } from "../runtime/host.ts";
import type { Launcher } from "../schedule/launcher.ts";
import { Alarm, Problems } from "../schedule/polling.ts";
import { logRun, queueOwedRetries } from "../schedule/queued-runs.ts";
import type { Queues } from "../schedule/queues.ts";
import { usePostgresPool } from "../steps/sql/postgres/use-pool.ts";
import { type Labels, labelText, type Placement } from "../store/selector.ts";
import { anyTakes, type HeldStore, type WorkerRecord } from "../store/workers.ts";
import { Intake, type JobControls } from "./intake.ts";
import { type JobQueues, LOCK_MS, type TakenJob } from "./job-queues.ts";
import type { NewJob } from "./lanes.ts";
import type { WorkerPool } from "./pool.ts";
import { runJob } from "./run-job.ts";

const DEFAULT_SLOTS = 100;
const SWEEP_MS = 1000;
const TIDY_MS = 600_000;

export interface WorkerOptions {
  readonly id?: string;
  readonly labels?: Labels;
  readonly maxActiveRuns?: number;
  /** 0, like none, serves nothing. */
  readonly healthPort?: number;
  readonly healthHost?: string;
  readonly log?: (line: string, trouble?: boolean) => void;
  /** Sees the events of the runs that it carries. */
  readonly onEvent?: RunListener;
}

/** Takes runs from the store's queues and carries them in this process. */
export class Worker {
  readonly id: string;
  readonly labels: Labels;
  readonly maxActiveRuns: number;
  /** Settles once it takes runs, or has failed to start. */
  readonly ready: Promise<void>;
  readonly #site: WorkerDeps;
  readonly #options: WorkerOptions;
  readonly #log: NonNullable<WorkerOptions["log"]>;
  readonly #problems: Problems;
  readonly #pool: ReturnType<typeof usePostgresPool>;
  readonly #instance = randomUUID();
  readonly #startedAt = new Date().toISOString();
  readonly #force = interruption([]);
  readonly #stop = interruption([this.#force.signal]);
  readonly #drain = interruption([this.#stop.signal]);
  readonly #ended = new AbortController();
  readonly #held = new Set<HeldStore>();
  /** The queues in which a place may have come free. */
  #freed = new Set<string>();
  readonly #freeing = new Alarm(this.#ended.signal);
  #others: readonly WorkerRecord[] = [];
  #reportedAt = performance.now();
  #running: Promise<void> | undefined;
  #settleReady: (outcome: Promise<void> | undefined) => void = () => {};

  constructor(site: WorkerDeps, defaults: WorkerSettings, options: WorkerOptions) {
    this.id = options.id ?? defaults.id ?? `${hostname()}@${process.pid}`;
    this.labels = options.labels ?? defaults.labels;
    this.maxActiveRuns = options.maxActiveRuns ?? defaults.maxActiveRuns ?? DEFAULT_SLOTS;
    if (!/^[^\p{C}]{1,200}$/u.test(this.id))
      throw new UserError("A worker's id must be 1 to 200 printable characters.");
    if (!Number.isSafeInteger(this.maxActiveRuns) || this.maxActiveRuns < 1)
      throw new UserError("A worker's most active runs must be a whole number, 1 or more.");
    this.#site = site;
    this.#options = { ...options, healthPort: options.healthPort ?? defaults.healthPort };
    this.#log = options.log ?? (() => {});
    this.#problems = new Problems((text) => this.#log(text, true));
    this.#pool = usePostgresPool(defaults.postgresPool);
    this.ready = new Promise((resolve) => {
      this.#settleReady = resolve;
    });
    // Whoever does not wait for it hears of a failure from `start`.
    this.ready.catch(() => {});
  }

  /** Works until it has been drained or stopped, and its last run has ended. */
  start(): Promise<void> {
    if (!this.#running) {
      this.#running = this.#work();
      this.#running.catch(() => this.#settleReady(this.#running));
    }
    return this.#running;
  }

  /** Takes nothing new, and lets the runs in hand finish. */
  drain(): void {
    this.#drain.controller.abort();
  }

  /** Also stops the runs in hand, which end as aborted. */
  stop(): void {
    this.#stop.controller.abort();
  }

  /** Also kills what is left of them. */
  kill(): void {
    this.#force.controller.abort();
  }

  async #work(): Promise<void> {
    const { healthPort: port, healthHost: host = "127.0.0.1" } = this.#options;
    const jobs = await this.#site.fleet.jobs();
    const closeHealth = port ? await serveHealth({ host, port }, () => this.#health(), this.#log) : undefined;
    const chores: Promise<void>[] = [];
    try {
      const intake = new Intake({
        jobs,
        labels: this.labels,
        size: this.maxActiveRuns,
        problems: this.#problems,
        run: (job, carriage) => this.#carry(job, carriage),
        isLastFor: ({ selector }) => !anyTakes(this.#others, selector),
      });
      await jobs.listen(intake.hear);
      await this.#report(intake);
      const labels = labelText(this.labels);
      this.#log(
        `Worker ${this.id} is ready for ${this.maxActiveRuns} runs at once${labels && `, with labels ${labels}`}.`,
      );
      this.#settleReady(undefined);
      if (this.#drain.signal.aborted) intake.drain();
      this.#drain.signal.addEventListener("abort", () => intake.drain());
      chores.push(
        this.#often("The worker cannot report", () => this.#report(intake)),
        this.#often("The queues cannot be swept", () => this.#sweep(jobs, intake)),
        this.#often("Failed runs cannot be retried", () => this.#retry()),
        // Apart from the locks' renewal, which a connection that is slow to open must not hold up.
        this.#often("The queues cannot be listened to", () => jobs.listen(intake.hear)),
        this.#often("Old rows cannot be deleted", () => this.#tidy(jobs), TIDY_MS),
        this.#refill(jobs),
      );
      await intake.run();
    } finally {
      this.#ended.abort();
      await Promise.all(chores);
      await Promise.allSettled([
        this.#site.fleet.store.withdraw(this.#instance),
        this.#pool.close(),
        closeHealth?.(),
      ]);
    }
    this.#log(`Worker ${this.id} has stopped.`);
  }

  async #carry(job: TakenJob, { whileWaiting, isOurs }: JobControls): Promise<(() => void) | undefined> {
    const { launcher, queues, fleet } = this.#site;
    const store = fleet.store.hold(job.runId);
    const listener: RunListener = (event, state) => {
      if (state.runId === job.runId) logRun(this.#log, event, state);
      this.#options.onEvent?.(event, state);
    };
    this.#held.add(store);
    try {
      const state = await runJob(job, {
        launcher: launcher.holding(
          store,
          { worker: this.id, lost: store.lost, whileWaiting },
          this.#pool.executors,
        ),
        plainHost: launcher.host,
        controls: { listener, stop: this.#stop.signal, force: this.#force.signal },
        limitOf: (queue) => queues.limitOf(queue),
        isOurs,
      });
      if (store.lost.aborted)
        this.#log(`Run ${job.runId} was taken from this worker, which has ended its processes.`, true);
      const queue = state?.queued?.queue ?? state?.started.queue;
      if (queue === undefined) return undefined;
      return () => {
        this.#freed.add(queue);
        this.#freeing.ring();
      };
    } finally {
      this.#held.delete(store);
    }
  }

  async #report(intake: Intake): Promise<void> {
    const { store } = this.#site.fleet;
    const { id, labels, maxActiveRuns } = this;
    const status = this.#drain.signal.aborted ? "draining" : "ready";
    const own = { host: hostname(), pid: process.pid, runIds: intake.runIds, startedAt: this.#startedAt };
    await store.report(this.#instance, { id, labels, status, maxActiveRuns, ...own });
    this.#reportedAt = performance.now();
    if (status === "draining") this.#others = await store.list();
    await store.verify([...this.#held]);
  }

  /** The journal is the truth: whatever it says is queued or on a worker gets a job, if a crash has cost it its own. */
  async #sweep(jobs: JobQueues, intake: Intake): Promise<void> {
    // A run whose process has died would hold its place in a queue for good.
    await this.#site.launcher.host.store.settleLostRuns();
    const parcels = await owedJobs(this.#site);
    await jobs.addMissing(parcels);
    intake.survey(parcels.map(({ lane }) => lane));
  }

  async #tidy(jobs: JobQueues): Promise<void> {
    await jobs.tidy();
    await this.#site.fleet.store.tidy();
  }

  async #retry(): Promise<void> {
    if (this.#drain.signal.aborted) return;
    const listener: RunListener = (event, state) => logRun(this.#log, event, state);
    await queueOwedRetries(this.#site.launcher, { listener, stop: this.#drain.signal }, (runId, error) =>
      this.#problems.tell(`Run ${runId} could not be queued for its retry`, error),
    );
  }

  /** Delivers a queue's next runs as soon as one of its runs has ended here. */
  async #refill(jobs: JobQueues): Promise<void> {
    do {
      await this.#freeing.sleep(SWEEP_MS);
      const freed = this.#freed;
      this.#freed = new Set();
      // What fails here is left to the sweep, which also tells of it.
      if (freed.size > 0)
        await queueHeads(this.#site, freed)
          .then((heads) => jobs.addMissing(heads))
          .catch(() => {});
    } while (!this.#ended.signal.aborted);
  }

  async #often(trouble: string, chore: () => Promise<void>, everyMs = SWEEP_MS): Promise<void> {
    while (!this.#ended.signal.aborted) {
      await chore().catch((error: unknown) => this.#problems.tell(trouble, error));
      await pause(everyMs, this.#ended.signal);
    }
  }

  #health(): Health {
    if (performance.now() - this.#reportedAt > LOCK_MS) return "unreachable";
    return this.#drain.signal.aborted ? "draining" : "healthy";
  }
}

interface WorkerDeps {
  readonly launcher: Launcher;
  readonly queues: Queues;
  readonly fleet: WorkerPool;
}

/** Every run that should have a job, going by the journal. */
async function owedJobs(site: WorkerDeps): Promise<NewJob[]> {
  const unlimited = (await site.fleet.store.findUnlimited()).flatMap(jobFor);
  return [...unlimited, ...(await queueHeads(site))];
}

/** The runs that their queues have room for. */
async function queueHeads({ launcher, queues }: WorkerDeps, only?: ReadonlySet<string>): Promise<NewJob[]> {
  const { store } = launcher.host;
  const parcels: NewJob[] = [];
  for (const { queue, queued, running } of await store.queueLoads()) {
    const limit = queues.limitOf(queue) - running;
    if (queued === 0 || limit <= 0 || only?.has(queue) === false) continue;
    parcels.push(...(await store.findQueued({ queue, dueBy: Date.now(), limit })).flatMap(jobFor));
  }
  return parcels;
}

function jobFor(run: { runId: string; dueAt: number; placement?: Placement; isChild?: boolean }): NewJob[] {
  const { runId, dueAt, placement = {}, isChild = false } = run;
  return placement === "local" ? [] : [{ runId, dueAt, lane: { selector: placement, isChild } }];
}

type Health = "healthy" | "draining" | "unreachable";

const OTHER_ADDRESS: Remedy = {
  command: "Choose another --health-port or --health-host.",
  library: 'Choose another "healthPort" or "healthHost".',
};

/** Answers `GET /health` with 200 for as long as the worker reaches its store, and says nothing else of it. */
async function serveHealth(
  address: { readonly host: string; readonly port: number },
  health: () => Health,
  log: (line: string) => void,
): Promise<() => Promise<void>> {
  const server = createServer((request, response) => {
    const status = request.url?.split("?")[0] === "/health" ? health() : undefined;
    response.writeHead(status === undefined ? 404 : status === "unreachable" ? 503 : 200, {
      "content-type": "application/json",
    });
    response.end(JSON.stringify(status === undefined ? { error: "Ask for /health." } : { status }));
  });
  log(`Health is at ${await listen(server, address, () => {}, OTHER_ADDRESS)}/health`);
  return () => closeServer(server, Promise.resolve());
}
