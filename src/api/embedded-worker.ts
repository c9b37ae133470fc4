import { UserError } from "../base/user-error.ts";
import { labelsOf } from "../config/worker-config.ts";
import type { Engine } from "../engine/engine.ts";
import type { Worker } from "../workers/worker.ts";
import { checkOptions, type Kinds } from "./check-options.ts";
import { rethrow } from "./error.ts";
import type { Lifetime } from "./lifetime.ts";
import { sharedSignal, unlessAborted } from "./lifetime.ts";
import { log } from "./log.ts";
import type * as Api from "./types.ts";

type Signalled = { readonly signal?: AbortSignal };

const WORKER_OPTIONS: Kinds<Api.WorkerOptions> = {
  id: "name",
  labels: "labels",
  maxActiveRuns: "count",
  healthPort: "port",
  healthHost: "name",
};

export async function newWorker(
  engine: Engine,
  options: Api.WorkerOptions,
  lifetime: Lifetime,
  logger: Api.Logger | undefined,
): Promise<Api.Worker> {
  checkOptions(options, WORKER_OPTIONS);
  const worker = await engine.createWorker({
    ...options,
    labels: options.labels && labelsOf(options.labels),
    log: (line, trouble) => log(logger, trouble ? "warn" : "info", line),
  });
  return new EmbeddedWorker(worker, lifetime);
}

/** The library's `Worker`. */
class EmbeddedWorker implements Api.Worker {
  readonly id: string;
  readonly #worker: Worker;
  readonly #lifetime: Lifetime;
  #running: Promise<void> | undefined;
  #isStopped = false;

  constructor(worker: Worker, lifetime: Lifetime) {
    this.id = worker.id;
    this.#worker = worker;
    this.#lifetime = lifetime;
  }

  start(options: Signalled = {}): Promise<void> {
    const started = this.#start(options).catch(rethrow);
    // It is usually awaited only after `waitReady`, which fails for the same reason.
    started.catch(() => {});
    return started;
  }

  async waitReady(options: Signalled = {}): Promise<void> {
    try {
      const signal = signalIn(options);
      if (this.#isStopped) throw this.#stoppedError();
      if (!this.#running) throw new UserError(`Worker ${this.id} has not been started. Call start() first.`);
      await unlessAborted(Promise.race([this.#running, this.#worker.ready]), signal);
    } catch (error) {
      rethrow(error);
    }
  }

  async stop(options: Signalled = {}): Promise<void> {
    try {
      const signal = signalIn(options);
      this.#drain();
      // A failure to start has been told by `start`, and leaves nothing to stop.
      await onAbort(signal, () => this.#worker.stop(), this.#running).catch(() => {});
    } catch (error) {
      rethrow(error);
    }
  }

  async #start(options: Signalled): Promise<void> {
    if (this.#isStopped) throw this.#stoppedError();
    if (this.#running) throw new UserError(`Worker ${this.id} has been started already. Create another.`);
    this.#running = this.#lifetime.during((closing) => {
      const signal = signalIn(options);
      const working = onAbort(signal, () => this.#drain(), this.#worker.start());
      return onAbort(closing, () => this.#worker.stop(), working);
    });
    await this.#running;
    this.#isStopped = true;
  }

  #drain(): void {
    this.#isStopped = true;
    this.#worker.drain();
  }

  #stoppedError(): UserError {
    return new UserError(`Worker ${this.id} has been stopped. Create another.`);
  }
}

function signalIn(options: Signalled): AbortSignal | undefined {
  checkOptions(options, { signal: "signal" });
  return options.signal && sharedSignal(options.signal);
}

/** Waits for `work`, and does `act` if the signal is aborted before it ends. */
async function onAbort(
  signal: AbortSignal | undefined,
  act: () => void,
  work: Promise<void> | undefined,
): Promise<void> {
  if (signal?.aborted) act();
  signal?.addEventListener("abort", act);
  try {
    await work;
  } finally {
    signal?.removeEventListener("abort", act);
  }
}
