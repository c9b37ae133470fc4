import { on } from "node:events";
import { parentPort, Worker } from "node:worker_threads";

// Work that never pauses can be stopped only on a thread of its own.

const HEAP_MIB = 1024;
const IDLE_MS = 10_000;
const DONE = null;

/** A fresh thread costs ten times what a small job does, so one that has finished waits a while for the next. */
const idle = new Map<Worker, { readonly name: string; readonly timer: NodeJS.Timeout }>();

/** Gives `job` to `<name>.worker.ts` and yields its reports. A job that is left unfinished ends with its thread. */
export async function* threadReports<Report>(
  name: string,
  job: object,
  signal: AbortSignal,
): AsyncGenerator<Report> {
  const worker = takeIdle(name) ?? start(name);
  let isDone = false;
  try {
    worker.postMessage(job);
    for await (const [report] of on(worker, "message", { signal })) {
      isDone = report === DONE;
      if (isDone) return;
      yield report as Report;
    }
  } finally {
    if (isDone) keepIdle(worker, name);
    else await worker.terminate();
  }
}

/** A worker's side. An error that `run` throws ends the thread, and is thrown by `threadReports`. */
export function serveJobs<Job, Report>(
  run: (job: Job, report: (report: Report) => void) => Promise<void>,
): void {
  parentPort?.on("message", async (job: Job) => {
    await run(job, (report) => parentPort?.postMessage(report));
    parentPort?.postMessage(DONE);
  });
}

function start(name: string): Worker {
  const worker = new Worker(new URL(`./${name}.worker.js`, import.meta.url), {
    execArgv: ["--unhandled-rejections=strict"],
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MIB },
    // What a library prints there would reach the terminal unmasked.
    stderr: true,
  });
  // A job hears of an error by its own listener. Without one, an error after a stop would end the process.
  return worker.on("error", () => idle.delete(worker));
}

function takeIdle(name: string): Worker | undefined {
  for (const [worker, waiting] of idle) {
    if (waiting.name !== name) continue;
    idle.delete(worker);
    clearTimeout(waiting.timer);
    worker.ref();
    return worker;
  }
  return undefined;
}

function keepIdle(worker: Worker, name: string): void {
  const timer = setTimeout(() => idle.delete(worker) && worker.terminate(), IDLE_MS).unref();
  idle.set(worker, { name, timer });
  worker.unref();
}
