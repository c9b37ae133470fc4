import { Worker } from "node:worker_threads";
import { oneLine } from "../base/display-text.ts";
import { errorMessage } from "../base/user-error.ts";
import type { Host } from "../runtime/host.ts";
import type { Collector, Delivery, Span } from "./span.ts";

/**
 * Sends spans from a thread of its own. The SDK then loads beside the run, and can be ended: its exporters'
 * retries cannot be cancelled, and would keep the process alive.
 */
export class Sender {
  readonly #host: string;
  readonly #worker: Worker;
  readonly #delivery: Promise<Delivery>;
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

  send(span: Span): void {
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
