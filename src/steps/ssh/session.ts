import { randomUUID } from "node:crypto";
import type { ClientChannel } from "ssh2";
import { oneLine } from "../../base/display-text.ts";
import { UserError } from "../../base/user-error.ts";
import type { StepContext } from "../../runtime/executor.ts";
import type { ByteSink } from "../../values/secrets.ts";
import { type RemoteLaunch, START_SUPERVISOR, type Supervision, supervisorScript } from "../../values/ssh.ts";
import { openChannel, PATIENCE_MS, type SshConnection } from "./connection.ts";

/** How long output is awaited after the command has ended, when something that it started holds the channel. */
const LINGER_MS = 250;
const NOISE_LIMIT = 4096;

interface RemoteResult {
  readonly exitCode: number;
  /** What the command wrote to its output file. */
  readonly outputs: string;
}

type RemoteOptions = Omit<Supervision, "separator" | "stopSignal" | "graceMs">;

/** Runs one command, in a session of its own, to its end. */
export async function runInSession(
  connection: SshConnection,
  launch: RemoteLaunch,
  options: RemoteOptions,
  context: StepContext,
): Promise<RemoteResult> {
  const { stopping, signal } = context;
  const separator = `\x1e${randomUUID()}`;
  const { stopSignal, graceMs } = stopping;
  const script = supervisorScript(launch, { ...options, separator, stopSignal, graceMs });
  const channel = await openChannel<ClientChannel>(connection, "a session", signal, (opened) =>
    connection.client.exec(START_SUPERVISOR, opened),
  );
  const noise = collector(NOISE_LIMIT);
  const report = collector(context.loaded.dag.maxOutputSize + NOISE_LIMIT);
  const stdout = new Sections(separator, [noise, context.stdout, report, context.stdout]);
  const stderr = new Sections(separator, [noise, context.stderr, context.stderr]);
  await superviseChannel(channel, script, { stdout, stderr }, context);
  stdout.flush();
  stderr.flush();

  if (stdout.isInLast) {
    if (report.isFull())
      throw new UserError(
        "The command wrote more than max_output_size to $DAGU_OUTPUT_FILE. Raise that, or write less.",
      );
    const [exitCode, ...lines] = report.text().split("\n");
    return { exitCode: Number(exitCode), outputs: `${lines.join("\n")}\n` };
  }
  if (stdout.passed === 0) {
    throw new UserError(
      `The command did not start on ${connection.name}: ${oneLine(noise.text(), 300) || "the session ended"}. ` +
        "The account needs a login shell that can start /bin/sh, no forced command, and a writable /tmp.",
    );
  }
  if (signal.aborted)
    await context.warn(
      `${connection.name} did not confirm that ${context.step.name} has stopped. Check there.`,
    );
  throw new UserError(
    `The session on ${connection.name} was lost before the command ended. Check there how far it got.`,
  );
}

/** Ends when the command has, when the channel closes, or when a stopped command is given up on. */
async function superviseChannel(
  channel: ClientChannel,
  script: string,
  { stdout, stderr }: Record<"stdout" | "stderr", Sections>,
  { signal, stopping: { force, graceMs } }: StepContext,
): Promise<void> {
  const timers: NodeJS.Timeout[] = [];
  const listening = new AbortController();
  await new Promise<void>((resolve) => {
    const after = (delayMs: number, action: () => void): void =>
      void timers.push(setTimeout(action, delayMs));
    const once = (source: AbortSignal, action: () => void): void =>
      source.aborted ? action() : source.addEventListener("abort", action, { signal: listening.signal });
    const send = (line: string): void => void (channel.writable && channel.write(line));
    const kill = (): void => {
      send("kill\n");
      after(PATIENCE_MS, resolve);
    };
    let lingers = false;
    const reading = (sections: Sections) => (chunk: Buffer) => {
      sections.write(chunk);
      if (lingers || !stdout.isInLast || !stderr.isInLast) return;
      lingers = true;
      after(LINGER_MS, () => setImmediate(resolve));
    };
    channel.on("data", reading(stdout)).on("close", () => setImmediate(resolve));
    channel.on("error", () => resolve());
    channel.stderr.on("data", reading(stderr));
    channel.write(script);
    once(signal, () => {
      // Until the command starts, a line would be read as part of the script. Closing the channel stops it too.
      if (stdout.passed === 0) return resolve();
      send("stop\n");
      after(graceMs, kill);
      once(force, kill);
    });
  });
  listening.abort();
  for (const timer of timers) clearTimeout(timer);
  for (const stream of [channel, channel.stderr]) stream.removeAllListeners("data");
  channel.close();
}

function collector(limit: number): ByteSink & { text(): string; isFull(): boolean } {
  const chunks: Buffer[] = [];
  let size = 0;
  return {
    write(chunk) {
      if (size <= limit) chunks.push(chunk);
      size += chunk.length;
    },
    text: () => Buffer.concat(chunks).toString(),
    isFull: () => size > limit,
  };
}

/** Divides a stream at a separator, giving each part to the next sink. The last sink gets all the rest. */
export class Sections implements ByteSink {
  /** How many separators have passed. */
  passed = 0;
  readonly #separator: Buffer;
  readonly #sinks: readonly ByteSink[];
  #held: Buffer = Buffer.alloc(0);

  /** The separator's first byte must not occur in it again. */
  constructor(separator: string, sinks: readonly ByteSink[]) {
    this.#separator = Buffer.from(separator);
    this.#sinks = sinks;
  }

  get isInLast(): boolean {
    return this.passed === this.#sinks.length - 1;
  }

  write(chunk: Buffer): void {
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (
      let at = rest.indexOf(this.#separator);
      at !== -1 && !this.isInLast;
      at = rest.indexOf(this.#separator)
    ) {
      this.#pass(rest.subarray(0, at));
      this.passed++;
      rest = rest.subarray(at + this.#separator.length);
    }
    const start = rest.lastIndexOf(this.#separator.subarray(0, 1));
    const mayBeSeparator = start !== -1 && this.#separator.indexOf(rest.subarray(start)) === 0;
    const end = mayBeSeparator && !this.isInLast ? start : rest.length;
    this.#pass(rest.subarray(0, end));
    this.#held = rest.subarray(end);
  }

  flush(): void {
    this.#pass(this.#held);
    this.#held = Buffer.alloc(0);
  }

  #pass(bytes: Buffer): void {
    if (bytes.length > 0) this.#sinks[this.passed]?.write(bytes);
  }
}
