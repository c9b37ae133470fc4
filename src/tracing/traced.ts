import { errorMessage } from "../base/user-error.ts";
import type { Host, LiveEvent, LoadedDag, RunListener } from "../runtime/host.ts";
import { SecretKeeper } from "../runtime/setup/secret-keeper.ts";
import type { RunState } from "../store/run-state.ts";
import { otelOptions } from "./block-scope.ts";
import { readCollector } from "./collector.ts";
import { isEndOfChild, type Loss, lostSpans, survivorSpans } from "./lost-spans.ts";
import { Sender } from "./sender.ts";
import type { Span } from "./span.ts";
import { type Branch, SpanBuilder } from "./span-builder.ts";

export interface TracedRun {
  readonly host: Host;
  readonly loaded: LoadedDag;
  readonly listener: RunListener | undefined;
  /** The run as it stands, when it is being taken up again. */
  readonly earlier: RunState | undefined;
}

/** Carries a top-level run with a listener that exports its spans, and has sent them all before it returns. */
export async function traced(
  run: TracedRun,
  carry: (listener: RunListener) => Promise<RunState>,
): Promise<RunState> {
  const loss = run.earlier?.lost
    ? await lostSpans(run.host.store, run.earlier)
    : { spans: [], survivors: [] };
  const tracing = new Tracing(run, loss);
  try {
    return await carry((event, state) => {
      run.listener?.(event, state);
      tracing.follow(event, state);
    });
  } finally {
    await tracing.close();
  }
}

class Tracing {
  readonly #run: TracedRun;
  readonly #keeper: SecretKeeper;
  readonly #unsent: Span[];
  /** Each is read from the journal once it has ended, since its start was not seen here. */
  readonly #survivors: Map<string, Branch>;
  readonly #reading: Promise<void>[] = [];
  #root: RunState | undefined;
  #builder: SpanBuilder | undefined;
  #sender: Sender | undefined;
  #off = false;

  constructor(run: TracedRun, { spans, survivors }: Loss) {
    this.#run = run;
    this.#unsent = spans;
    this.#survivors = new Map(survivors.map((survivor) => [survivor.runId, survivor]));
    this.#keeper = new SecretKeeper(run.host);
    this.#keeper.meet(run.loaded.dag);
  }

  /** Never throws, since that would fail the journal's write. */
  follow(event: LiveEvent, state: RunState): void {
    if (this.#off || event.type === "reply.delta") return;
    this.#root ??= state;
    // Then it is the worker that traces it.
    this.#off =
      state === this.#root && event.type === "run.claimed" && event.worker !== this.#run.host.tenure?.worker;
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

  #connect(root: RunState): Sender | undefined {
    const collector = readCollector(otelOptions(this.#run.loaded, root, this.#keeper), this.#keeper.secrets);
    this.#off = !collector;
    return collector && new Sender(collector, this.#run.host.variables);
  }

  /** A model's name is filled in from references, and is not masked in the journal. */
  #masked(span: Span): Span {
    const { secrets } = this.#keeper;
    const attributes = Object.entries(span.attributes).map(([key, value]) => [
      key,
      typeof value === "string" ? secrets.mask(value) : value,
    ]);
    return { ...span, name: secrets.mask(span.name), attributes: Object.fromEntries(attributes) };
  }

  #warn(text: string): void {
    const warning = { type: "run.warning" as const, text: this.#keeper.secrets.mask(text), at: Date.now() };
    if (this.#root) this.#run.listener?.(warning, this.#root);
  }
}
