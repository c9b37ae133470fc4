import { Worker } from "node:worker_threads";
import { oneLine } from "../base/display-text.ts";
import { errorMessage } from "../base/user-error.ts";
import type { Host, LiveEvent, LoadedDag, RunListener } from "../runtime/host.ts";
import { RunSecrets } from "../runtime/setup/run-secrets.ts";
import type { RunState } from "../store/run-state.ts";
import { otelOptions, readCollector } from "./collector.ts";
import { isEndOfChild, type Loss, lostSpans, survivorSpans } from "./lost-spans.ts";
import type { Collector, ExportResult, TraceSpan } from "./span.ts";
import { type ChildAnchor, SpanBuilder } from "./span-builder.ts";

interface TracedRun {
  readonly host: Host;
  readonly loaded: LoadedDag;
  readonly listener: RunListener | undefined;
  /** The run as it stands, when it is being taken up again. */
  readonly earlier: RunState | undefined;
}

/** Runs a top-level run with a listener that exports its spans, and has sent them all before it returns. */
export async function traced(
  run: TracedRun,
  work: (listener: RunListener) => Promise<RunState>,
): Promise<RunState> {
  const loss = run.earlier?.lost
    ? await lostSpans(run.host.store, run.earlier)
    : { spans: [], survivors: [] };
  const tracing = new Tracing(run, loss);
  try {
    return await work((event, state) => {
      run.listener?.(event, state);
      tracing.follow(event, state);
    });
  } finally {
    await tracing.close();
  }
}

class Tracing {
  readonly #run: TracedRun;
  readonly #runSecrets: RunSecrets;
  readonly #unsent: TraceSpan[];
  /** Each is read from the journal once it has ended, since its start was not seen here. */
  readonly #survivors: Map<string, ChildAnchor>;
  readonly #reading: Promise<void>[] = [];
  #root: RunState | undefined;
  #builder: SpanBuilder | undefined;
  #sender: SpanSender | undefined;
  #off = false;

  constructor(run: TracedRun, { spans, survivors }: Loss) {
    this.#run = run;
    this.#unsent = spans;
    this.#survivors = new Map(survivors.map((survivor) => [survivor.runId, survivor]));
    this.#runSecrets = new RunSecrets(run.host);
    this.#runSecrets.addDag(run.loaded.dag);
  }

  /** Never throws, since that would fail the journal's write. */
  follow(event: LiveEvent, state: RunState): void {
    if (this.#off || event.type === "reply.delta") return;
    this.#root ??= state;
    // A run that a worker elsewhere has claimed is traced by that worker.
    this.#off =
      state === this.#root && event.type === "run.claimed" && event.worker !== this.#run.host.lease?.worker;
    if (this.#off || this.#survivors.has(state.runId)) return;
    try {
      this.#builder ??= new SpanBuilder(state, (span) => this.#unsent.push(span));
      this.#builder.add(event, state);
      // The block may name parameters, whose defaults are not known sooner.
      const isSetUp =
        state === this.#root && (event.type === "run.prepared" || event.type === "run.finished");
      if (isSetUp) this.#sender ??= this.#connect(state);
      if (isEndOfChild(event)) this.#readSurvivor(this.#root, event.childRunId);
      this.#send();
    } catch (error) {
      this.#off = true;
      this.#warn(`This run is not traced: ${errorMessage(error)}`);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#reading);
    const warning = await this.#sender?.close();
    if (warning !== undefined) this.#warn(warning);
  }

  #readSurvivor(root: RunState, runId: string): void {
    const survivor = this.#survivors.get(runId);
    if (!survivor) return;
    this.#survivors.delete(runId);
    const reading = survivorSpans(this.#run.host.store, root, survivor).then((spans) => {
      for (const span of spans) this.#unsent.push(span);
      this.#send();
    });
    this.#reading.push(
      reading.catch((error: unknown) => this.#warn(`Run ${runId} is not traced: ${errorMessage(error)}`)),
    );
  }

  #send(): void {
    if (this.#sender) for (const span of this.#unsent.splice(0)) this.#sender.send(this.#masked(span));
  }

  #connect(root: RunState): SpanSender | undefined {
    const collector = readCollector(
      otelOptions(this.#run.loaded, root, this.#runSecrets),
      this.#runSecrets.secrets,
    );
    this.#off = !collector;
    return collector && new SpanSender(collector, this.#run.host.variables);
  }

  /** A model's name is filled in from references, and is not masked in the journal. */
  #masked(span: TraceSpan): TraceSpan {
    const { secrets } = this.#runSecrets;
    const attributes = Object.entries(span.attributes).map(([key, value]) => [
      key,
      typeof value === "string" ? secrets.mask(value) : value,
    ]);
    return { ...span, name: secrets.mask(span.name), attributes: Object.fromEntries(attributes) };
  }

  #warn(text: string): void {
    const warning = {
      type: "run.warning" as const,
      text: this.#runSecrets.secrets.mask(text),
      at: Date.now(),
    };
    if (this.#root) this.#run.listener?.(warning, this.#root);
  }
}

/**
 * Sends spans from a thread of its own. The SDK then loads beside the run, and can be ended: its exporters'
 * retries cannot be cancelled, and would keep the process alive.
 */
class SpanSender {
  readonly #host: string;
  readonly #worker: Worker;
  readonly #delivery: Promise<ExportResult>;
  #sent = 0;

  constructor(collector: Collector, variables: Host["variables"]) {
    this.#host = new URL(collector.url).host;
    const file = new URL("./otlp.worker.js", import.meta.url);
    this.#worker = new Worker(file, { workerData: collector, env: { ...variables } });
    this.#delivery = new Promise((resolve) => {
      this.#worker.once("message", resolve);
      this.#worker.on("error", (error) => resolve({ accepted: 0, error: errorMessage(error) }));
      this.#worker.once("exit", () => resolve({ accepted: 0 }));
    });
  }

  send(span: TraceSpan): void {
    this.#sent++;
    this.#worker.postMessage(span);
  }

  /** Gives a warning unless the collector has taken every span. */
  async close(): Promise<string | undefined> {
    this.#worker.postMessage("flush");
    const { accepted, error = "it did not answer in time" } = await this.#delivery;
    await this.#worker.terminate();
    if (accepted >= this.#sent) return undefined;
    return (
      `${this.#sent - accepted} of ${this.#sent} spans did not reach the collector at ${this.#host} ` +
      `(${oneLine(error, 200)}). Check that it is running, and check otel.endpoint, otel.insecure and otel.headers.`
    );
  }
}
