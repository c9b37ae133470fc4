import { closeSync, openSync, readSync } from "node:fs";
import { readTextFile } from "../../base/decode-text.ts";
import { VALUES_VARIABLE } from "../../values/jq.ts";
import { serveJobs } from "../thread.ts";
import type { JqJob, JqReport } from "./job.ts";
import { type JqSystem, loadJqOn } from "./system.ts";

type Reader = JqSystem["read"];
type Send = (report: JqReport) => void;

/** Arguments go on jq's small stack, so the values and the filter are read as files. This name opens the next. */
const NEXT_FILE = "/dev/stdin";
const READ_FILES = ["--slurpfile", VALUES_VARIABLE, NEXT_FILE, "--from-file"];
const CHUNK_BYTES = 64 * 1024;
const MOST_IN_FLIGHT = 4;

serveJobs<JqJob, JqReport>(async (job, send) => {
  const { input } = job;
  if ("text" in input) return filter(job, textReader(input.text), send);
  // Node closes it too if the thread is ended first.
  const file = openSync(input.path, "r");
  // jq reads only UTF-8, and PowerShell writes UTF-16.
  const read: Reader = isUtf16(file)
    ? textReader(readTextFile(input.path).text)
    : (target) => readSync(file, target);
  await filter(job, read, send);
  closeSync(file);
});

async function filter({ program, flags, inFlight }: JqJob, input: Reader, send: Send): Promise<void> {
  const files = [textReader(program.values.join("\n")), textReader(program.filter), input];
  let pending: Uint8Array[] = [];
  let pendingBytes = 0;
  // Waits for the executor to catch up, so that endless output does not pile up in memory.
  const print = (stream: "stdout" | "stderr", chunk: Uint8Array): void => {
    while (Atomics.load(inFlight, 0) >= MOST_IN_FLIGHT) Atomics.wait(inFlight, 0, MOST_IN_FLIGHT);
    Atomics.add(inFlight, 0, 1);
    send({ stream, chunk });
  };
  const flush = (): void => {
    if (pendingBytes > 0) print("stdout", Buffer.concat(pending));
    pending = [];
    pendingBytes = 0;
  };
  const jq = await loadJqOn({
    environment: program.environment,
    read: (target) => files[0]?.(target) ?? 0,
    close: () => files.shift(),
    write(descriptor, bytes) {
      if (descriptor === 2) return print("stderr", bytes);
      pending.push(bytes);
      pendingBytes += bytes.length;
      if (pendingBytes >= CHUNK_BYTES) flush();
    },
  });
  const { exitCode } = jq.raw("", NEXT_FILE, [...flags, ...READ_FILES]);
  flush();
  send({ exitCode });
}

function isUtf16(file: number): boolean {
  const head = Buffer.alloc(2);
  readSync(file, head, { position: 0 });
  return ["fffe", "feff"].includes(head.toString("hex"));
}

function textReader(text: string): Reader {
  const bytes = Buffer.from(text);
  let at = 0;
  return (target) => {
    const count = bytes.copy(target, 0, at);
    at += count;
    return count;
  };
}
