// Starts a process in a running container, and reads Docker's output streams.

import { setTimeout as sleep } from "node:timers/promises";
import type { Container, Exec, ExecCreateOptions } from "dockerode";
import type { Execution, OutputSink } from "../../runtime/executor.ts";
import { Capture } from "../../runtime/output-stream.ts";
import { MARK_VARIABLE } from "../../runtime/process/terminate.ts";
import { cleaningUp } from "./engine.ts";

const POLL_MS = 50;
const HELPER_OUTPUT_BYTES = 1024 * 1024;
/** The engine reports a failure to start as the process's own output. */
const START_FAILURE = /^(?:OCI runtime exec failed|unable to find (?:user|group))/;

/** How long the output of a stopped process is awaited. */
export const LAST_OUTPUT_MS = 1000;
const HEADER_BYTES = 8;
const STDOUT = 1;

interface Sinks {
  readonly stdout: OutputSink;
  readonly stderr: OutputSink;
}

export function createExec(
  container: Container,
  options: ExecCreateOptions,
  abortSignal: AbortSignal,
): Promise<Exec> {
  return container.exec({
    ...options,
    AttachStdin: false,
    AttachStdout: true,
    AttachStderr: true,
    abortSignal,
  });
}

/** Starts the process. Aborting only stops listening to it. */
export async function startExec(
  exec: Exec,
  sinks: Sinks,
  abortSignal: AbortSignal,
  Tty = false,
): Promise<{ ended: Promise<Execution> }> {
  const stream = await exec.start({ Tty, abortSignal });
  let held: Buffer | string | undefined;
  let isFirst = true;
  const write = (chunk: Buffer | string): void => {
    if (held !== undefined) sinks.stdout.write(held);
    held = isFirst && START_FAILURE.test(String(chunk)) ? chunk : undefined;
    isFirst = false;
    if (held === undefined) sinks.stdout.write(chunk);
  };
  const finish = async (): Promise<Execution> => {
    await copyOutput(stream, { stdout: { write }, stderr: sinks.stderr }, Tty);
    for (;;) {
      const { ExitCode, Running, Pid } = await exec.inspect({ abortSignal });
      if (!Running && ExitCode !== null) {
        const message = String(held).trim();
        if (held !== undefined && !Pid)
          return (
            startFailure(message) ?? {
              exitCode: ExitCode,
              error: `could not start in the container: ${message}. Check its user and working_dir.`,
            }
          );
        write("");
        return { exitCode: ExitCode };
      }
      await sleep(POLL_MS, undefined, { signal: abortSignal });
    }
  };
  return { ended: finish() };
}

/** Runs a short command of our own, which bears no step's mark, and gives its output if it succeeds. */
export async function runHelper(
  container: Container,
  Cmd: string[],
  User: string | undefined,
): Promise<string | undefined> {
  const { abortSignal } = cleaningUp();
  const sinks = { stdout: new Capture(HELPER_OUTPUT_BYTES), stderr: new Capture(HELPER_OUTPUT_BYTES) };
  try {
    const exec = await createExec(
      container,
      { Cmd, User, WorkingDir: "/", Env: [`${MARK_VARIABLE}=`] },
      abortSignal,
    );
    const { exitCode } = await (await startExec(exec, sinks, abortSignal)).ended;
    return exitCode === 0 ? sinks.stdout.text() : undefined;
  } catch {
    // The container has ended or is out of reach, which the step itself reports.
    return undefined;
  }
}

/**
 * Sorts Docker's frames into stdout and stderr until the stream ends. A terminal's output has no frames.
 * dockerode's own reader recurses once for each frame and copies what is left each time.
 */
export async function copyOutput(
  stream: AsyncIterable<unknown> | Iterable<Buffer>,
  sinks: Sinks,
  isTerminal = false,
): Promise<void> {
  let header: Buffer = Buffer.alloc(0);
  let left = isTerminal ? Number.POSITIVE_INFINITY : 0;
  let sink = sinks.stdout;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    for (let at = 0; at < chunk.length; ) {
      const part = chunk.subarray(at, at + (left > 0 ? left : HEADER_BYTES - header.length));
      at += part.length;
      if (left > 0) {
        left -= part.length;
        sink.write(part);
        continue;
      }
      header = Buffer.concat([header, part]);
      if (header.length < HEADER_BYTES) continue;
      sink = header[0] === STDOUT ? sinks.stdout : sinks.stderr;
      left = header.readUInt32BE(4);
      header = Buffer.alloc(0);
    }
  }
}

/** Gives the exit codes that a shell would, or nothing if the program was not at fault. */
export function startFailure(message: string): Execution | undefined {
  const [, program, cause = ""] = /exec: "(.*)": (.*)/.exec(message) ?? [];
  if (program === undefined) return undefined;
  const failure = `could not start "${program}" in the container`;
  if (/not found|no such file/.test(cause))
    return {
      exitCode: 127,
      error: `${failure}: it was not found. Use an image that has it, or give its full path.`,
    };
  return { exitCode: 126, error: `${failure}: ${cause.replace(/: unknown\s*$/, "")}. Make it executable.` };
}
