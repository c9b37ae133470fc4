import { PassThrough } from "node:stream";
import { ReadBuffer, serializeMessage, type Transport } from "@modelcontextprotocol/client";
import { interruption, pause } from "../../base/interruption.ts";
import { errorMessage } from "../../base/user-error.ts";
import type { McpHost, McpProgram } from "./server.ts";

export const MAX_MESSAGE_BYTES = 32 * 1024 * 1024;
export const TOO_LARGE = "sent a message over the limit of 32 MiB";
const STDERR_TAIL_BYTES = 2000;
/** How long a server has to end by itself once its input is closed. */
const PARTING_MS = 1000;

/** A stdio server as a process of the step. The SDK's own transport would start one that no stop or retry could find. */
export class ProcessTransport implements Transport {
  onclose: Transport["onclose"];
  onmessage: Transport["onmessage"];
  /** How the process ended, to follow its name. */
  ending: string | undefined;
  readonly #program: McpProgram;
  readonly #host: McpHost;
  readonly #stdin = new PassThrough();
  readonly #buffer = new ReadBuffer({ maxBufferSize: MAX_MESSAGE_BYTES });
  readonly #until = new AbortController();
  #stderrTail = Buffer.alloc(0);
  #ended: Promise<void> = Promise.resolve();

  constructor(program: McpProgram, host: McpHost) {
    this.#program = program;
    this.#host = host;
  }

  get stderrTail(): string {
    return this.#stderrTail.toString().trim();
  }

  async start(): Promise<void> {
    // Masked apart from the log, where another server's output could fall between the halves of a secret.
    const stderr = this.#host.secrets.maskStream({
      write: (chunk) => {
        this.#stderrTail = Buffer.concat([this.#stderrTail, chunk]).subarray(-STDERR_TAIL_BYTES);
        this.#host.stderr.write(chunk);
      },
    });
    const stdout = { write: (chunk: Buffer) => this.#read(chunk) };
    this.#ended = this.#host
      .runProcess(() => ({ ...this.#program, files: [] }), {
        stdin: this.#stdin,
        stdout,
        stderr,
        until: this.#until.signal,
      })
      .then(({ exitCode, error }) => error ?? `exited with code ${exitCode}`, errorMessage)
      .then((ending) => {
        stderr.flush();
        this.ending ??= ending;
        this.onclose?.();
      });
  }

  readonly send: Transport["send"] = async (message) => {
    if (this.#stdin.writable) this.#stdin.write(serializeMessage(message));
  };

  async close(): Promise<void> {
    this.#stdin.end();
    const patience = interruption([this.#host.stopping.force]);
    void pause(PARTING_MS, patience.signal).then(() => this.#until.abort());
    await this.#ended;
    patience.controller.abort();
    patience.dispose();
  }

  #read(chunk: Buffer): void {
    try {
      this.#buffer.append(chunk);
    } catch {
      this.ending ??= TOO_LARGE;
      this.#until.abort();
    }
    for (;;) {
      try {
        const message = this.#buffer.readMessage();
        if (!message) return;
        this.onmessage?.(message);
      } catch {
        // Servers do log to stdout, some of them in JSON. The line has been consumed.
      }
    }
  }
}
